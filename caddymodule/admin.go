package caddymodule

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/caddyserver/caddy/v2"
	"go.uber.org/zap"
)

func init() { caddy.RegisterModule(adminAPI{}) }

// adminAPI serves /age-gate/ on the admin endpoint.
type adminAPI struct{}

// CaddyModule returns the Caddy module information.
func (adminAPI) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "admin.api.age_gate", New: func() caddy.Module { return new(adminAPI) }}
}

// Routes implements [caddy.AdminRouter].
func (adminAPI) Routes() []caddy.AdminRoute {
	return []caddy.AdminRoute{
		adminRoute(http.MethodGet, "status", func(a *App, w http.ResponseWriter, r *http.Request) error {
			return writeJSON(w, http.StatusOK, a.status(r.Context()))
		}),
		adminRoute(http.MethodPost, "reload", func(a *App, w http.ResponseWriter, _ *http.Request) error {
			report := a.reload()
			if report.Error != "" {
				return writeJSON(w, http.StatusUnprocessableEntity, report)
			}
			return writeJSON(w, http.StatusOK, report)
		}),
		adminRoute(http.MethodGet, "check", func(a *App, w http.ResponseWriter, r *http.Request) (err error) {
			audit := a.audit(r.Context())
			if audit.live, err = strconv.ParseBool(cmp.Or(r.URL.Query().Get("live"), "false")); err != nil {
				return caddy.APIError{HTTPStatus: http.StatusBadRequest, Err: errors.New("live takes true or false")}
			}
			return writeJSON(w, http.StatusOK, audit.run(a.sites()))
		}),
		adminRoute(http.MethodGet, "history", (*App).serveHistory),
	}
}

var errNoGate = errors.New("the configuration has no age_gate")

func adminRoute(method, name string, serve func(*App, http.ResponseWriter, *http.Request) error) caddy.AdminRoute {
	return caddy.AdminRoute{
		Pattern: "/age-gate/" + name,
		Handler: caddy.AdminHandlerFunc(func(w http.ResponseWriter, r *http.Request) error {
			if r.Method != method {
				w.Header().Set("Allow", method)
				return caddy.APIError{HTTPStatus: http.StatusMethodNotAllowed, Err: fmt.Errorf("use %s", method)}
			}
			// Asked each time: after a failed reload the routes are new but the
			// configuration is the old one.
			app, err := appOf[*App](caddy.ActiveContext().AppIfConfigured(appID))
			if err != nil || len(app.handlers) == 0 {
				return caddy.APIError{HTTPStatus: http.StatusNotFound, Err: errNoGate}
			}
			return serve(app, w, r)
		}),
	}
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) error {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	return json.NewEncoder(w).Encode(body)
}

func (a *App) serveHistory(w http.ResponseWriter, r *http.Request) error {
	e, err := a.newExport(r.URL.Query())
	if err != nil {
		return caddy.APIError{HTTPStatus: http.StatusBadRequest, Err: err}
	}
	for _, h := range e.ledgers {
		if _, err := h.gate.Credits(r.Context()); err != nil {
			return caddy.APIError{HTTPStatus: http.StatusServiceUnavailable, Err: err}
		}
	}
	w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	if e.json {
		w.Header().Set("Content-Type", "application/json")
	}
	if err := e.write(r.Context(), w); err != nil {
		// Breaking the connection keeps half an export from passing for a whole one.
		a.log.Error("the history export failed", zap.Error(err))
		panic(http.ErrAbortHandler)
	}
	return nil
}

var _ caddy.AdminRouter = adminAPI{}
