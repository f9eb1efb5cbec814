package gate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/store"
)

const (
	// recordVersion is the first byte of every value that the gate stores.
	recordVersion = 1

	// collectTime is how long a record outlasts its attempt, so that a check
	// finished at the last moment can still be collected.
	collectTime = 10 * time.Minute

	// patience is how many polls in a row may fail before the visitor is told.
	patience = 3
)

// A stage is how far an attempt has come.
//
//	(none) ─▶ starting ─▶ pending ─▶ ended
//	            ▲  │         │
//	            │  ▼         │ inconclusive
//	            ready ◀──────┘
type stage string

const (
	stageReady    stage = "ready"    // Start must be pressed again
	stageStarting stage = "starting" // one request is creating the session
	stagePending  stage = "pending"  // the session awaits its result
	stageEnded    stage = "ended"    // nothing changes any more
)

// An attempt is the stored record of a check. It holds nothing of the person.
type attempt struct {
	ID       string `json:"id"`
	Site     string `json:"site"`
	Browser  string `json:"browser"`
	ReturnTo string `json:"return_to,omitempty"`
	Ask      ask    `json:"ask"`

	// Fragment is set if the browser is keeping a #fragment to put back.
	Fragment bool `json:"fragment,omitempty"`

	Stage stage `json:"stage"`

	// Escalated is set once a face check has been inconclusive.
	Escalated bool `json:"escalated,omitempty"`

	// Trouble counts the provider's failures in a row, up to patience.
	Trouble int `json:"trouble,omitempty"`

	// Chosen is the provider that the visitor picked, and Provider the one that
	// took the check on.
	Chosen   string           `json:"chosen,omitempty"`
	Provider string           `json:"provider,omitempty"`
	Check    provider.Check   `json:"check"`
	Session  provider.Session `json:"session"`

	Outcome Outcome    `json:"outcome,omitempty"`
	Proof   pass.Proof `json:"proof,omitzero"`

	// Started is when Start was last pressed.
	Started time.Time `json:"started"`
	Expires time.Time `json:"expires"`

	// stored is the record as it was read, for the next compare-and-swap.
	stored []byte
}

// tier returns the tier of the attempt's next or present session.
func (a *attempt) tier() pass.Tier {
	if a.Escalated {
		return pass.Document
	}
	return a.Ask.Requirement.FirstTier()
}

// awaits reports whether the attempt is waiting for the given session's result.
func (a *attempt) awaits(reference string) bool {
	return a != nil && a.Stage == stagePending && a.Check.Reference == reference
}

// ticket returns one with which any device can watch or continue the attempt.
func (a *attempt) ticket() ticket {
	return ticket{ask: a.Ask, kind: inForm, id: a.ID, browser: a.Browser, issued: a.Started, expires: a.Expires}
}

func encodeRecord[T any](v T) ([]byte, error) {
	data, err := json.Marshal(v)
	return append([]byte{recordVersion}, data...), err
}

func decodeRecord[T any](data []byte) (v T, err error) {
	if len(data) == 0 || data[0] != recordVersion {
		return v, errors.New("a stored record is damaged, or was written by a newer release")
	}
	return v, json.Unmarshal(data[1:], &v)
}

// getRecord returns the zero value if the key is absent.
func getRecord[T any](ctx context.Context, s store.Store, key string) (v T, stored []byte, err error) {
	stored, err = s.Get(ctx, key)
	if errors.Is(err, store.ErrNotFound) {
		return v, nil, nil
	}
	if err == nil {
		v, err = decodeRecord[T](stored)
	}
	return v, stored, err
}

func putRecord[T any](ctx context.Context, s store.Store, key string, v T, ttl time.Duration) error {
	data, err := encodeRecord(v)
	if err != nil {
		return err
	}
	return s.Put(ctx, key, data, ttl)
}

func (g *Gate) attemptKey(id string) string { return g.key("attempt", id) }

// latestKey points from a browser to its latest attempt. Through it another tab,
// or the same one reloaded, collects a check that was already paid for.
func (g *Gate) latestKey(browser string) string { return g.key("latest", browser) }

// load returns an attempt, or nil if there is none.
func (g *Gate) load(ctx context.Context, id string) (*attempt, error) {
	if len(id) != idSize {
		return nil, nil
	}
	a, stored, err := getRecord[*attempt](ctx, g.cfg.Store, g.attemptKey(id))
	if a == nil || err != nil {
		return nil, err
	}
	a.stored = stored
	return a, nil
}

// save writes an attempt unless somebody else has since it was read.
func (g *Gate) save(ctx context.Context, a *attempt) (bool, error) {
	data, err := encodeRecord(a)
	if err != nil {
		return false, fmt.Errorf("encoding an attempt: %w", err)
	}
	ttl := max(a.Expires.Add(collectTime).Sub(g.cfg.Now()), time.Minute)
	saved, err := g.cfg.Store.Swap(ctx, g.attemptKey(a.ID), a.stored, data, ttl)
	if saved {
		a.stored = data
	}
	return saved, err
}

// update applies change to an attempt that awaits the given session, unless
// change returns false. It returns the attempt as saved, or nil.
func (g *Gate) update(ctx context.Context, reference string, change func(*attempt) bool) (*attempt, error) {
	for {
		a, err := g.load(ctx, reference[:idSize])
		if err != nil || !a.awaits(reference) || !change(a) {
			return nil, err
		}
		if saved, err := g.save(ctx, a); err != nil {
			return nil, err
		} else if saved {
			return a, nil
		}
	}
}

// attempt loads an attempt of this site's.
func (x *Exchange) attempt(id string) (*attempt, error) {
	a, err := x.g.load(x.r.Context(), id)
	if a == nil || a.Site != x.site().Name() {
		return nil, err
	}
	return a, nil
}
