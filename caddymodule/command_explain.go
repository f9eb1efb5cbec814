package caddymodule

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/spf13/cobra"
	"go.uber.org/zap"
)

// policyFlags are those of the commands that need no server and no secret.
type policyFlags struct {
	commonFlags
	site, at string
}

func (f *policyFlags) add(cmd *cobra.Command) {
	f.commonFlags.add(cmd)
	cmd.Flags().StringVar(&f.site, "site", "", "Host name, listen address or name of one gate (default: all)")
	cmd.Flags().StringVar(&f.at, "at", "", "Date or RFC 3339 time to judge at (default: now)")
}

// A writtenGate is a gate as found in a configuration that is not running.
type writtenGate struct {
	Handler
	place
}

// eachPolicy prints what view makes of each chosen gate: as text, or as one JSON
// value for each.
func eachPolicy[T any](cmd *cobra.Command, f *policyFlags, view func(*writtenGate, *policy, time.Time) (T, error), text func(io.Writer, T)) error {
	at, err := parseTime(f.at)
	if err != nil {
		return fmt.Errorf("--at: %w", err)
	}
	gates, err := f.gates()
	if err != nil {
		return err
	}
	ctx, cancel := caddy.NewContext(caddy.Context{Context: cmd.Context()})
	defer cancel()
	res, out := newResources(zap.NewNop()), tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	for i, g := range gates {
		p, err := g.load(ctx, res)
		if err != nil {
			return err
		}
		for _, warning := range p.warnings(p.Rules()) {
			cmd.PrintErrln("warning:", warning)
		}
		if g.ReportOnly {
			cmd.PrintErrln("warning: report_only is on, so the gate stops nobody")
		}
		value, err := view(g, p, cmp.Or(at, time.Now()))
		switch {
		case err != nil:
		case f.json:
			err = printJSON(cmd.OutOrStdout(), value)
		default:
			fmt.Fprint(out, strings.Repeat("\n", min(i, 1)))
			text(out, value)
		}
		if err != nil {
			return err
		}
	}
	return out.Flush()
}

// writtenRoute is the part of Caddy's route JSON that leads to handlers.
type writtenRoute struct {
	Match  []struct{ Host, Path []string }
	Handle []json.RawMessage
}

func (f *policyFlags) gates() ([]*writtenGate, error) {
	data, err := f.load()
	if err != nil {
		return nil, err
	}
	var config struct {
		Apps struct {
			HTTP struct {
				Servers map[string]struct {
					Listen      []string
					Routes      []writtenRoute
					NamedRoutes map[string]writtenRoute `json:"named_routes"`
				}
			}
		}
	}
	if err := json.Unmarshal(data, &config); err != nil {
		return nil, fmt.Errorf("reading the configuration: %w", err)
	}
	var gates []*writtenGate
	for _, name := range slices.Sorted(maps.Keys(config.Apps.HTTP.Servers)) {
		server := config.Apps.HTTP.Servers[name]
		if gates, err = appendGates(gates, server.Routes, server.NamedRoutes, place{listen: server.Listen}); err != nil {
			return nil, err
		}
	}
	if len(gates) == 0 {
		return nil, errNoGate
	}
	var known []string
	gates = slices.DeleteFunc(gates, func(g *writtenGate) bool {
		known = append(known, g.address())
		return f.site != "" && g.name() != f.site && g.address() != f.site && !g.named(f.site)
	})
	if len(gates) == 0 {
		return nil, fmt.Errorf("no gate is on the site %q; the sites are %s", f.site, strings.Join(known, "; "))
	}
	return gates, nil
}

func appendGates(gates []*writtenGate, routes []writtenRoute, named map[string]writtenRoute, outer place) (_ []*writtenGate, err error) {
	for _, route := range routes {
		var hosts, paths []string
		for _, match := range route.Match {
			hosts, paths = append(hosts, match.Host...), append(paths, match.Path...)
		}
		here := outer.inside(hosts, paths)
		for _, raw := range route.Handle {
			var handler struct {
				Handler, Name string
				Routes        []writtenRoute
				Strip         string `json:"strip_path_prefix"`
			}
			// Another module's "routes" may have any shape, and then hold no gate.
			_ = json.Unmarshal(raw, &handler)
			others := named
			if invoked, ok := named[handler.Name]; ok && handler.Handler == "invoke" {
				handler.Routes, others = []writtenRoute{invoked}, maps.Clone(named)
				delete(others, handler.Name) // or one that invokes itself would never end
			}
			if gates, err = appendGates(gates, handler.Routes, others, here); err != nil {
				return nil, err
			}
			if here.prefix += strings.TrimSuffix(handler.Strip, "/"); len(route.Match) == 0 {
				outer.prefix = here.prefix
			}
			if handler.Handler != "age_gate" {
				continue
			}
			var strict struct {
				*Handler
				Module string `json:"handler"`
			}
			g := &writtenGate{place: here}
			strict.Handler = &g.Handler
			if err := caddy.StrictUnmarshalJSON(raw, &strict); err != nil {
				return nil, fmt.Errorf("age_gate: %w", err)
			}
			gates = append(gates, g)
		}
	}
	return gates, nil
}

func explainCommand() *cobra.Command {
	var f policyFlags
	var headers []string
	cmd := &cobra.Command{
		Use:   "explain <address or code> [path]",
		Short: "Says what a visitor without a pass would get, and why",
		Long: "Prints the location of an IP address, a code such as US-TX, or the word unknown,\n" +
			"with the rule that wins, where it was written, the requirement and the law.\nIt needs no running server and no secret.",
		Example: `  caddy age-gate explain 128.83.1.1 /videos/1
  caddy age-gate explain US-TX --site example.com --at 2027-07-01
  caddy age-gate explain 128.83.1.1 -H "CF-IPCountry: GB"`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) < 1 || len(args) > 2 {
				return errors.New("give an IP address or a location's code, and a path if you like, as in: caddy age-gate explain US-TX /shop")
			}
			return nil
		},
	}
	f.add(cmd)
	cmd.Flags().StringArrayVarP(&headers, "header", "H", nil, `A header from a trusted proxy, such as "CF-IPCountry: GB"`)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		q := question{subject: args[0], path: strings.Join(args[1:], ""), header: http.Header{}}
		for _, header := range headers {
			name, value, ok := strings.Cut(header, ":")
			if !ok {
				return fmt.Errorf("--header %q: write Name: value", header)
			}
			q.header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
		}
		return eachPolicy(cmd, &f, func(g *writtenGate, p *policy, at time.Time) (explanation, error) {
			q.at, q.place, q.own, q.host = at, g.place, g.ownPath(), cmp.Or(g.hosts...)
			if len(g.hosts) > 0 && strings.Contains(f.site, ".") && g.named(f.site) {
				q.host = f.site
			}
			e, err := p.explain(q)
			e.Site = g.address()
			return e, err
		}, func(w io.Writer, e explanation) {
			for _, fact := range e.facts() {
				fmt.Fprintf(w, "%s:\t%s\n", fact.Name, fact.Value)
			}
		})
	}
	return cmd
}

// A ruleTable is the rules in force on a site.
type ruleTable struct {
	Site  string     `json:"site"`
	Rules []ruleView `json:"rules"`

	// Unknown is the rule for a visitor of whom nothing is known.
	Unknown ruleView `json:"unknown"`
}

func (p *policy) table(at time.Time) ruleTable {
	set := p.Rules()
	t := ruleTable{Unknown: viewRule(set.Resolve("", at))}
	t.Unknown.Region = "unknown"
	for _, rule := range set.Rules(at) {
		t.Rules = append(t.Rules, viewRule(rule))
	}
	return t
}

func rulesCommand() *cobra.Command {
	var f policyFlags
	cmd := &cobra.Command{
		Use:   "rules",
		Short: "Prints the rules in force",
		Long: "Prints what each location gets once the preset, the rules file and the region lines\n" +
			"are combined. It needs no running server and no secret.",
		Example: "  caddy age-gate rules --site example.com --at 2027-07-01",
		Args:    cobra.NoArgs,
	}
	f.add(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return eachPolicy(cmd, &f, func(g *writtenGate, p *policy, at time.Time) (ruleTable, error) {
			t := p.table(at)
			t.Site = g.address()
			return t, nil
		}, func(w io.Writer, t ruleTable) {
			fmt.Fprintf(w, "%s\nREGION\tACTION\tREQUIREMENT\tWRITTEN AT\tLAW\n", t.Site)
			for _, r := range append(t.Rules, t.Unknown) {
				action, summary := string(r.Action), "-"
				if r.NoShipping {
					action += ", no shipping"
				}
				if r.Requirement != nil {
					summary = r.Requirement.Summary
				}
				fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\n", r.Region, action, summary, r.Origin, cmp.Or(r.Law.Name, "-"))
			}
		})
	}
	return cmd
}
