package caddymodule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/rules"
	"github.com/caddy-agegate/agegate/internal/checklist"
)

// A check is an item of the set-up checklist. docs/commands.md lists them.
type check struct {
	id, title string
	run       func(*inspection)
}

var checks = []check{
	{"sandbox", "No provider is the sandbox", (*inspection).sandbox},
	{"test-mode", "No provider accepts test results", (*inspection).testMode},
	{"report-only", "The gate stops visitors, and does not only report", (*inspection).reportOnly},
	{"fails-open", "The gate stays closed when no check is possible", (*inspection).failsOpen},
	{"rules", "The rules raise no doubt", (*inspection).rules},
	{"files", "Every watched file is in force as it is on disk", (*inspection).watchedFiles},
	{"location-data", "No location data is stale", (*inspection).locationData},
	{"preset", "No preset is stale", (*inspection).preset},
	{"proxy", "No proxy or CDN is missing from trusted_proxies", (*inspection).proxy},
	{"forwarded-address", "Visitors cannot choose their own address", (*inspection).forwardedAddress},
	{"cache-order", "No cache runs before the gate", (*inspection).cacheOrder},
	{"cache-headers", "Nothing overrides the gate's Cache-Control", (*inspection).cacheHeaders},
	{"own-routes", "The gate's own pages reach it", (*inspection).ownRoutes},
	{"answers-first", "No handler serves covered content before the gate", (*inspection).answersFirst},
	{"error-pages", "Error pages serve no covered content", (*inspection).errorPages},
	{"fallback", "Exempt paths do not fall back to covered content", (*inspection).fallback},
	{"store", "The store answers", (*inspection).storeAnswers},
	{"keys", "No other node is known to sign with a different key", (*inspection).sharedKeys},
	{"budget", "No budget is nearly spent", (*inspection).creditsLeft},
	{"providers", "No provider is known to be failing", (*inspection).providersWork},
}

// fromServer are the checks that can find something only with a running server.
var fromServer = []string{"files", "keys", "providers"}

// liveCheck calls the providers, so it runs only when asked for.
var liveCheck = check{"credentials", "Every provider answers, and none refuses its key", (*inspection).credentials}

// An audit is one run of the checklist.
type audit struct {
	ctx   context.Context
	now   time.Time
	live  bool
	files []fileStatus

	// serverless is set if no running server has been heard from.
	serverless bool

	// standing says how a gate's store and providers stand.
	standing func(site) gateStatus

	probed map[string]error // by account
	found  []checklist.Finding
}

// An inspection is one check of one site.
type inspection struct {
	*audit
	site
	state gateStatus
	check string
}

// audit returns a run that looks at this process's own stores and providers.
func (a *App) audit(ctx context.Context) *audit {
	return &audit{ctx: ctx, now: time.Now(), files: a.fileStatuses(), standing: newStandings(ctx).of}
}

func (a *audit) run(sites []site) checklist.Report {
	list := slices.DeleteFunc(slices.Clone(checks), func(c check) bool { return a.serverless && slices.Contains(fromServer, c.id) })
	if a.live {
		list, a.probed = append(list, liveCheck), map[string]error{}
	}
	for _, s := range sites {
		in := inspection{audit: a, site: s, state: a.standing(s)}
		for _, c := range list {
			in.check = c.id
			c.run(&in)
		}
	}
	var ran []checklist.Item
	for _, c := range list {
		ran = append(ran, checklist.Item{Check: c.id, Title: c.title})
	}
	return checklist.New(ran, a.found)
}

func (in *inspection) add(severity checklist.Severity, problem, mend string) {
	in.found = append(in.found, checklist.Finding{Check: in.check, Severity: severity, Sites: []string{in.label}, Problem: problem, Mend: mend})
}

func (in *inspection) fault(problem, mend string) { in.add(checklist.Fault, problem, mend) }
func (in *inspection) warn(problem, mend string)  { in.add(checklist.Warning, problem, mend) }

func (in *inspection) sandbox() {
	for _, p := range in.gate.Health() {
		if p.Sandbox {
			in.fault(fmt.Sprintf("Provider `%s` is the sandbox, where the visitor picks the outcome and nobody is verified.", p.Name),
				"Replace `provider sandbox` with a real provider before the site goes live.")
		}
	}
}

func (in *inspection) testMode() {
	for _, p := range in.gate.Health() {
		if p.Test && !p.Sandbox {
			in.fault(fmt.Sprintf("Provider `%s` accepts results from a test service, which verifies nobody.", p.Name),
				"Remove `allow_test`, and use the vendor's live key and address.")
		}
	}
}

func (in *inspection) reportOnly() {
	if in.ReportOnly {
		in.fault("`report_only` is on, so the gate stops nobody.", "Remove `report_only` once the log shows the decisions that you expect.")
	}
}

func (in *inspection) failsOpen() {
	if in.OnFailure == Open {
		in.fault("`on_failure open` lets visitors in unverified while the providers are down.",
			"Remove it, and add a second provider to take over in an outage.")
	}
	if in.OnNoCredit == Open {
		in.fault("`on_no_credit open` lets visitors in unverified once the credit is spent, which visitors can bring about.",
			"Remove it, and set a `budget` and an alert on it.")
	}
}

func (in *inspection) rules() {
	for _, warning := range in.policy.warnings(in.policy.Rules()) {
		in.warn(warning, "Change it as the warning says; `caddy age-gate rules` shows the outcome.")
	}
	if !in.locationMatters() {
		return
	}
	if in.UnknownLocation == rules.UnknownAllow {
		in.warn("`unknown_location allow` lets in everybody who cannot be placed, such as a visitor on a known VPN.",
			"Remove it, so that they get the strictest rule.")
	}
	if len(in.Geo) > 0 && in.Geo[0].Source == "fixed" && !in.policy.Locator.All {
		in.warn(fmt.Sprintf("`geo %s` puts every visitor in one place, so the rules for other places never apply.", in.policy.Locator.Sources[0].Info().Name),
			"Remove it outside tests, or put it after the other sources.")
	}
}

// locationMatters reports whether any two visitors can get different rules.
func (in *inspection) locationMatters() bool {
	set := in.policy.Rules()
	unknown := set.Resolve("", in.now).String()
	return slices.ContainsFunc(set.All(), func(r *rules.Rule) bool { return r.String() != unknown })
}

func (in *inspection) watchedFiles() {
	for _, file := range in.files {
		if file.Error != "" {
			in.found = append(in.found, checklist.Finding{
				Check: in.check, Severity: checklist.Fault,
				Problem: fmt.Sprintf("A change to the %s file was refused, so the last good one is in force and a restart would fail: %s", file.Kind, file.Error),
				Mend:    "Correct the file; it is read again when it changes.",
			})
		}
	}
}

// dated warns of data that is six months old. At two years it is a fault.
func (in *inspection) dated(date time.Time, what, harm, mend string) {
	switch {
	case date.IsZero():
	case date.AddDate(2, 0, 0).Before(in.now):
		in.fault(fmt.Sprintf("%s %s, over two years ago. %s", what, date.Format(time.DateOnly), harm), mend)
	case date.AddDate(0, 6, 0).Before(in.now):
		in.warn(fmt.Sprintf("%s %s, over six months ago. %s", what, date.Format(time.DateOnly), harm), mend)
	}
}

func (in *inspection) locationData() {
	if !in.locationMatters() {
		return
	}
	for _, source := range in.policy.Locator.Sources {
		info := source.Info()
		mend := "Replace the file with a current one; it is read again when it changes."
		switch {
		case info.Name == "embedded":
			mend = "Use `geo dbip`, which keeps itself current, or build a newer release."
		case strings.HasPrefix(info.Name, "dbip"):
			mend = "It updates itself while the server runs. If this stays, the log says why the download fails."
		}
		in.dated(info.Date, fmt.Sprintf("The data of `geo %s` is from", info.Name), "Addresses that have moved since get the wrong rule.", mend)
	}
}

func (in *inspection) preset() {
	if in.Preset == "" {
		return
	}
	// The preset alone, since an operator's own entries can inherit its laws.
	layer, err := rules.Preset(in.Preset)
	if err != nil {
		return // it would not have loaded
	}
	set, err := rules.Compile(rules.UnknownDefault, layer)
	if err != nil {
		return
	}
	var latest time.Time
	for _, r := range set.All() {
		if r.Law.Checked.After(latest) {
			latest = r.Law.Checked
		}
	}
	in.dated(latest, fmt.Sprintf("The laws of `preset %s` were last checked on", in.Preset), "It lacks whatever has been passed since.",
		"Build a newer release, and meanwhile add what has changed in a `rules` file.")
}

func (in *inspection) storeAnswers() {
	switch {
	case in.state.storeHeld:
		in.add(checklist.Note, "Another process holds the store's file and no admin endpoint spoke for it, so the store was not checked.",
			"Name the running server's admin endpoint with `--address`, or read the checklist on its dashboard.")
	case in.state.StoreError == "":
	case in.store.kind == "redis":
		in.fault("Redis does not answer, so nobody can start a check: "+in.state.StoreError,
			"Start Redis, or correct the address and password in `store redis`.")
	default:
		in.fault("The store cannot be used, so nobody can start a check: "+in.state.StoreError,
			"Let Caddy's user write there, or name another file with `store local <file>`.")
	}
}

func (in *inspection) sharedKeys() {
	if in.state.KeysDiffer != "" {
		problem, _, _ := strings.Cut(in.state.KeysDiffer, "; ")
		in.fault("Visitors are checked over and over, because "+problem+".", "Give every node the same `key`, or the same Caddy storage.")
	}
}

func (in *inspection) creditsLeft() {
	if len(in.state.Credits) == 0 && in.Budget != (Budget{}) {
		in.add(checklist.Note, "The budget was not checked, because the store was not read.", "See the finding on the store.")
	}
	for i, u := range in.state.Credits {
		// The budget is that of the configuration at hand, whoever counted.
		u.Budget = int64([]int{in.Budget.Monthly, in.Budget.Daily}[min(i, 1)])
		if !u.NearlySpent() {
			continue
		}
		outcome := "New checks stop when it runs out."
		if u.Used >= u.Budget {
			outcome = "No check that costs credit can start."
		}
		in.fault(fmt.Sprintf("%d of the %d credits for %s are spent. %s", u.Used, u.Budget, u.Period, outcome),
			"Raise `budget`, or lower `limits` if the history shows abuse.")
	}
}

func (in *inspection) providersWork() {
	for _, p := range in.state.Providers {
		if p.Error != "" {
			in.warn(fmt.Sprintf("Provider `%s` failed at %s and has not worked since: %s", p.Name, p.Since.UTC().Format(time.RFC3339), p.Error),
				"Run `caddy age-gate check --live`, and look at the account with the vendor.")
		}
	}
}

func (in *inspection) credentials() {
	for _, p := range in.gate.Health() {
		if p.Sandbox {
			continue
		}
		account := cmp.Or(p.Account, p.Name)
		err, done := in.probed[account]
		if !done {
			err = in.gate.Probe(in.ctx, p.Name)
			in.probed[account] = err
		}
		mend := "Check `base_url` and the provider's other options against the vendor's account page."
		switch {
		case err == nil:
			continue
		case errors.Is(err, errors.ErrUnsupported):
			in.add(checklist.Note, fmt.Sprintf("Provider `%s` was not tried: it has no credentials, or no free call to try them with.", p.Name), "Go through one check yourself.")
			continue
		case errors.Is(err, provider.ErrBusy):
			in.add(checklist.Note, fmt.Sprintf("Provider `%s` was too busy to say: %v", p.Name, err), "Try again in a minute.")
			continue
		case errors.Is(err, provider.ErrCredentials):
			mend = "Copy the key again from the vendor's account page, and make sure that it is for the live service."
		case errors.Is(err, provider.ErrNoCredit):
			mend = "Top up the account with the vendor."
		case errors.Is(err, provider.ErrDown):
			mend = "Check the provider's address, this machine's way out to it, and the vendor's status page."
		}
		in.fault(fmt.Sprintf("Provider `%s` does not work: %v", p.Name, err), mend)
	}
}
