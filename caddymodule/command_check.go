package caddymodule

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/caddy-agegate/agegate/internal/checklist"
)

type checkFlags struct {
	adminFlags
	live, running bool
	at            string
	ignore        []string
}

func checkCommand() *cobra.Command {
	var f checkFlags
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Runs the set-up checklist, and fails on a fault",
		Long: `Loads the configuration as 'caddy validate' does, and looks for what would let
visitors in unchecked or keep everybody out. Each finding comes with its mend.
The exit status is 1 if there is a fault; warnings leave it 0.

It needs the configuration's secrets in the environment, and no running server.
If there is one, it is asked about its store, credits and providers.`,
		Example: `  caddy age-gate check --config /etc/caddy/Caddyfile
  caddy age-gate check --running --live
  caddy age-gate check --ignore sandbox,report-only --json`,
		Args: cobra.NoArgs,
	}
	f.add(cmd)
	cmd.Flags().BoolVar(&f.live, "live", false, "Also try each provider's credentials, with calls that spend no credit")
	cmd.Flags().BoolVar(&f.running, "running", false, "Have the running server check the configuration that it has loaded")
	cmd.Flags().StringVar(&f.at, "at", "", "Date at which to judge the age of data and presets (default: now)")
	cmd.Flags().StringSliceVar(&f.ignore, "ignore", nil, "Checks whose findings are accepted, and left out")
	cmd.MarkFlagsMutuallyExclusive("running", "at")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		report, err := f.report(cmd.Context())
		if err != nil {
			return err
		}
		if report = report.Without(f.ignore); f.json {
			err = printJSON(cmd.OutOrStdout(), report)
		} else {
			err = report.Print(cmd.OutOrStdout())
		}
		if err == nil && report.Faults > 0 {
			cmd.SilenceErrors = true // the report has said it
			err = errors.New(report.Summary())
		}
		return err
	}
	return cmd
}

func (f *checkFlags) report(ctx context.Context) (report checklist.Report, err error) {
	ids := []string{liveCheck.id}
	for _, c := range checks {
		ids = append(ids, c.id)
	}
	for _, id := range f.ignore {
		if !slices.Contains(ids, id) {
			return report, fmt.Errorf("--ignore: there is no check %q; the checks are %s", id, strings.Join(ids, ", "))
		}
	}
	at, err := parseTime(f.at)
	if err != nil {
		return report, fmt.Errorf("--at: %w", err)
	}
	if f.running {
		return ask[checklist.Report](&f.adminFlags, http.MethodGet, "check?live="+strconv.FormatBool(f.live))
	}

	app, err := f.provision()
	if err != nil {
		return checklist.New(nil, []checklist.Finding{unloadable(err)}), nil
	}
	audit := app.audit(ctx)
	if audit.live = f.live; !at.IsZero() {
		audit.now = at
	}
	server := f.serverStatus()
	audit.standing, audit.serverless = besideServer(server, audit.standing), len(server.Gates) == 0
	return audit.run(app.sites()), app.Cleanup()
}

func unloadable(err error) checklist.Finding {
	f := checklist.Finding{
		Check: "config", Severity: checklist.Fault, Problem: "The configuration does not load: " + err.Error(),
		Mend: "Correct it, and run the check again.",
	}
	switch {
	case strings.Contains(err.Error(), "placeholder"):
		f.Mend = "Run the check in the server's environment, or have the running server check itself with `--running`."
	case errors.Is(err, errNoGate):
		f.Problem, f.Mend = "The configuration has no gate, so nobody is checked.", "Add an `age_gate` block to the site."
	}
	return f
}

// serverStatus returns the zero status if no server answers in time.
func (f *checkFlags) serverStatus() status {
	answer := make(chan status, 1)
	go func() {
		s, _ := ask[status](&f.adminFlags, http.MethodGet, "status") // having no server is normal
		answer <- s
	}()
	select {
	case s := <-answer:
		return s
	case <-time.After(3 * storeTimeout):
		return status{}
	}
}

// besideServer takes a gate's standing from the running server where it can. A
// local store's file is that server's alone, and only it has seen any traffic.
func besideServer(server status, direct func(site) gateStatus) func(site) gateStatus {
	return func(s site) (g gateStatus) {
		holder := slices.IndexFunc(server.Gates, func(o gateStatus) bool {
			return o.Store == "local" && s.store.kind == "local" && o.StoreFile == s.Store.File && o.Name == s.name()
		})
		if holder >= 0 {
			g.Credits, g.StoreError = server.Gates[holder].Credits, server.Gates[holder].StoreError
		} else {
			g = direct(s)
			g.storeHeld = strings.Contains(g.StoreError, "another process is using it")
		}
		for _, o := range server.Gates {
			if o.Site == s.label && o.Name == s.name() {
				// Not CacheOverridden, which the configuration at hand may have mended.
				g.Providers, g.KeysDiffer, g.UntrustedProxy = o.Providers, o.KeysDiffer, o.UntrustedProxy
			}
		}
		return g
	}
}
