package caddymodule

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/caddyserver/caddy/v2"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/spf13/cobra"
)

// adminFlags are those of the commands that ask a running server.
type adminFlags struct {
	commonFlags
	address string
}

func (f *adminFlags) add(cmd *cobra.Command) {
	f.commonFlags.add(cmd)
	cmd.Flags().StringVar(&f.address, "address", "", "Address of the admin endpoint, if not the configuration's or the default")
}

var errNoServer = errors.New("no running Caddy answered; start it, or name its admin endpoint with --address or --config")

// endpoint returns the admin address: that of --address, of the configuration,
// or else Caddy's default.
func (f *adminFlags) endpoint() (string, error) {
	if f.address != "" {
		return strings.TrimSuffix(strings.TrimPrefix(f.address, "http://"), "/"), nil
	}
	var config struct {
		Admin struct {
			Listen   string
			Disabled bool
		}
	}
	data, err := f.load()
	if err == nil {
		err = json.Unmarshal(data, &config)
	}
	switch {
	case err != nil && f.config != "": // a Caddyfile that merely lies here need not load
		return "", err
	case config.Admin.Disabled:
		return "", fmt.Errorf("%w (the configuration turns the admin endpoint off)", errNoServer)
	}
	return caddy.NewReplacer().ReplaceKnown(cmp.Or(config.Admin.Listen, caddy.DefaultAdminListen), ""), nil
}

// request returns the body of a reply. That of a refusal comes with its error.
func (f *adminFlags) request(method, route string) (io.ReadCloser, error) {
	address, err := f.endpoint()
	if err != nil {
		return nil, err
	}
	resp, err := caddycmd.AdminAPIRequest(address, method, "/age-gate/"+route, nil, nil)
	if err == nil {
		return resp.Body, nil
	}
	// Caddy's client gives a refusal's body only as part of the error's text.
	var refusal struct{ Error string }
	if _, body, _ := strings.Cut(err.Error(), ": {"); json.Unmarshal([]byte("{"+body), &refusal) == nil {
		return io.NopCloser(strings.NewReader("{" + body)), errors.New(refusal.Error)
	}
	if strings.Contains(err.Error(), "HTTP 404") {
		return nil, fmt.Errorf("the server at %s has no age-gate routes; it may be a Caddy built without this module", address)
	}
	_, cause, _ := strings.Cut(err.Error(), `": `)
	return nil, fmt.Errorf("%w (%s)", errNoServer, cmp.Or(cause, err.Error()))
}

// ask returns the JSON reply of an admin route. A refusal can come with one.
func ask[T any](f *adminFlags, method, route string) (reply T, err error) {
	body, err := f.request(method, route)
	if body == nil {
		return reply, err
	}
	defer body.Close()
	decodeErr := json.NewDecoder(body).Decode(&reply)
	return reply, cmp.Or(err, decodeErr)
}

// adminCommand returns a command that prints the reply of one admin route.
func adminCommand[T any](method, route, short, long string, text func(io.Writer, T)) *cobra.Command {
	var f adminFlags
	cmd := &cobra.Command{Use: route, Short: short, Long: long, Args: cobra.NoArgs}
	f.add(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		reply, refusal := ask[*T](&f, method, route)
		if reply == nil {
			return refusal
		}
		if f.json {
			return errors.Join(printJSON(cmd.OutOrStdout(), reply), refusal)
		}
		out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		text(out, *reply)
		return errors.Join(out.Flush(), refusal)
	}
	return cmd
}

func statusCommand() *cobra.Command {
	long := "Prints each gate's rules, location data, providers, store and credits, and the\n" +
		"watched files. It only reports; 'caddy age-gate check' judges."
	return adminCommand(http.MethodGet, "status", "Asks the running server how its gates stand", long, func(w io.Writer, s status) {
		for _, g := range s.Gates {
			printGateStatus(w, g)
		}
		for _, file := range s.Files {
			fmt.Fprintf(w, "%s %s: loaded %s\n", file.Kind, file.Path, file.Loaded.Format(time.RFC3339))
			if file.Error != "" {
				fmt.Fprintf(w, "  error, so the last good one is in force: %s\n", file.Error)
			}
		}
	})
}

func printGateStatus(w io.Writer, g gateStatus) {
	line := func(name, value string, notes ...string) {
		for _, note := range notes {
			if note != "" {
				value += ", " + note
			}
		}
		fmt.Fprintf(w, "%s:\t%s\n", name, value)
	}
	when := func(holds bool, note string) string {
		if holds {
			return note
		}
		return ""
	}
	line("Site", g.Site, "named "+g.Name, when(g.ReportOnly, "report only: stops nobody"))
	line("Rules", fmt.Sprint(g.Rules, " in force"))
	for _, s := range g.Sources {
		line("Location", s.Name, when(!s.Date.IsZero(), "data of "+s.Date.Format(time.DateOnly)), when(s.Stale, "over six months old"))
	}
	for _, p := range g.Providers {
		line("Provider", p.Name, when(p.Test, "verifies nobody"), when(p.Error == "", "no failure seen"),
			when(p.Error != "", "failed at "+p.Since.Format(time.RFC3339)+": "+p.Error))
	}
	line("Store", g.Store, when(g.StoreError != "", "error: "+g.StoreError))
	for _, u := range g.Credits {
		line("Credits", fmt.Sprint(u.Used, when(u.Budget > 0, fmt.Sprint(" of ", u.Budget)), " used in ", u.Period),
			when(u.NearlySpent(), "80% or more of the budget"))
	}
	for _, warning := range g.Warnings {
		line("Warning", warning)
	}
	fmt.Fprintln(w)
}

func reloadCommand() *cobra.Command {
	short := "Has the running server read its rules and data files now"
	long := "The server does that by itself when a file changes. This says what changed,\n" +
		"and fails if a file is refused. To apply a changed Caddyfile, use 'caddy reload'."
	return adminCommand(http.MethodPost, "reload", short, long, func(w io.Writer, report reloadReport) {
		if len(report.Files) == 0 && report.Error == "" {
			fmt.Fprintln(w, "The configuration names no files. To apply a changed Caddyfile, run `caddy reload`.")
		}
		for _, file := range report.Files {
			outcome, changes := "unchanged", file.Changes
			switch {
			case file.Error != "":
				outcome, changes = "refused; the last good one stays in force", []string{file.Error}
			case file.Changed:
				outcome = "reloaded"
			case len(changes) > 0:
				// The watcher is usually quicker than whoever types the command.
				outcome = "already reloaded at " + file.Loaded.Format(time.RFC3339)
			}
			fmt.Fprintf(w, "%s %s: %s\n", file.Kind, file.Path, outcome)
			for _, change := range changes {
				fmt.Fprintf(w, "  %s\n", change)
			}
		}
	})
}

func historyCommand() *cobra.Command {
	var f adminFlags
	cmd := &cobra.Command{
		Use:   "history",
		Short: "Exports the history of checks as CSV or JSON",
		Long: "Prints a record for each step of each check, newest first. None identifies a visitor.\n" +
			"It asks the running server, or if there is none reads the store of --config.",
		Example: "  caddy age-gate history --since 2027-01-01 --until 2027-02-01 > january.csv",
		Args:    cobra.NoArgs,
	}
	f.add(cmd)
	params := map[string]*string{
		"format": cmd.Flags().String("format", "csv", "csv or json"),
		"since":  cmd.Flags().String("since", "", "First date or RFC 3339 time to include"),
		"until":  cmd.Flags().String("until", "", "First date or RFC 3339 time to leave out"),
		"name":   cmd.Flags().String("name", "", "Only the gates of this name"),
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		query := url.Values{}
		for name, value := range params {
			query.Set(name, *value)
		}
		if f.json {
			query.Set("format", "json")
		}
		body, err := f.request(http.MethodGet, "history?"+query.Encode())
		if errors.Is(err, errNoServer) && f.config != "" {
			return exportFromStore(cmd, &f.commonFlags, query)
		}
		if err != nil {
			return err
		}
		defer body.Close()
		if _, err := io.Copy(cmd.OutOrStdout(), body); err != nil {
			return fmt.Errorf("the export is incomplete; the server's log may say why: %w", err)
		}
		return nil
	}
	return cmd
}

func exportFromStore(cmd *cobra.Command, f *commonFlags, query url.Values) error {
	app, err := f.provision()
	if err != nil {
		return err
	}
	e, err := app.newExport(query)
	if err == nil {
		err = e.write(cmd.Context(), cmd.OutOrStdout())
	}
	return errors.Join(err, app.Cleanup())
}
