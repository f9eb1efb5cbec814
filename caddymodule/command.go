package caddymodule

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/caddyserver/caddy/v2"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/spf13/cobra"
)

func init() {
	caddycmd.RegisterCommand(caddycmd.Command{
		Name:  "age-gate",
		Usage: "<command>",
		Short: "Explains, checks and reloads the age gate",
		CobraFunc: func(cmd *cobra.Command) {
			// Left to itself, cobra answers a mistyped subcommand with help and success.
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				if len(args) > 0 {
					return fmt.Errorf("unknown command %q; use check, explain, history, reload, rules or status", args[0])
				}
				return cmd.Help()
			}
			// Caddy's notes on reading a file would bury the answer.
			cmd.PersistentPreRun = func(*cobra.Command, []string) { caddy.BufferedLog() }
			cmd.AddCommand(checkCommand(), explainCommand(), rulesCommand(), statusCommand(), reloadCommand(), historyCommand())
		},
	})
}

// commonFlags are those that every subcommand takes.
type commonFlags struct {
	config, adapter string
	json            bool

	// loaded is kept because standard input can be read only once.
	loaded []byte
}

func (f *commonFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&f.config, "config", "c", "", "Configuration file (default: ./Caddyfile)")
	cmd.Flags().StringVarP(&f.adapter, "adapter", "a", "", "Name of the config adapter")
	cmd.Flags().BoolVar(&f.json, "json", false, "Print JSON")
}

// load returns the configuration as JSON. Without --config it reads ./Caddyfile.
func (f *commonFlags) load() ([]byte, error) {
	if f.loaded != nil {
		return f.loaded, nil
	}
	config, _, _, err := caddycmd.LoadConfig(f.config, f.adapter)
	switch {
	case err != nil:
		return nil, err
	case len(config) == 0 && f.config == "":
		return nil, errors.New("there is no Caddyfile here; name the configuration with --config")
	case len(config) == 0:
		return nil, fmt.Errorf("%s is empty", f.config)
	}
	f.loaded = caddy.RemoveMetaFields(config)
	return f.loaded, nil
}

// moduleChain matches what Caddy says of the modules that it was loading, which
// can run to several lines before the cause.
var moduleChain = regexp.MustCompile(`^.*provision http\.handlers\.age_gate: |provision http\.handlers\.age_gate\.\S+ |loading module `)

// provision loads the configuration as `caddy validate` does, and starts nothing.
func (f *commonFlags) provision() (*App, error) {
	data, err := f.load()
	if err != nil {
		return nil, err
	}
	var config *caddy.Config
	if err := caddy.StrictUnmarshalJSON(data, &config); err != nil || config == nil {
		return nil, errors.Join(errors.New("the configuration is not valid"), err)
	}
	// The running server's log files are not this command's to write to.
	config.Logging = &caddy.Logging{Logs: map[string]*caddy.CustomLog{
		caddy.DefaultLoggerName: {BaseLog: caddy.BaseLog{Level: "ERROR"}},
	}}
	ctx, err := caddy.ProvisionContext(config)
	if err != nil {
		return nil, errors.New(moduleChain.ReplaceAllString(err.Error(), ""))
	}
	app, err := appOf[*App](ctx.AppIfConfigured(appID))
	if err != nil || len(app.handlers) == 0 {
		return nil, errNoGate
	}
	return app, nil
}

func printJSON[T any](w io.Writer, value T) error {
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	return enc.Encode(value)
}
