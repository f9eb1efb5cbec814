package caddymodule

import (
	"encoding/json"
	"errors"
	"io"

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
			cmd.AddCommand(explainCommand(), rulesCommand(), statusCommand(), reloadCommand(), historyCommand())
		},
	})
}

// commonFlags are those that every subcommand takes.
type commonFlags struct {
	config, adapter string
	json            bool
}

func (f *commonFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&f.config, "config", "c", "", "Configuration file")
	cmd.Flags().StringVarP(&f.adapter, "adapter", "a", "", "Name of the config adapter")
	cmd.Flags().BoolVar(&f.json, "json", false, "Print JSON")
}

// load returns the configuration as JSON. Without --config it reads ./Caddyfile.
func (f *commonFlags) load() ([]byte, error) {
	config, _, _, err := caddycmd.LoadConfig(f.config, f.adapter)
	if err == nil && len(config) == 0 {
		err = errors.New("there is no Caddyfile here; name the configuration with --config")
	}
	return caddy.RemoveMetaFields(config), err
}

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
		return nil, err
	}
	app, err := appOf[*App](ctx.AppIfConfigured(appID))
	if err != nil {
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
