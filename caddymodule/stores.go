package caddymodule

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/caddyserver/caddy/v2"
	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/caddymodule/internal/option"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/store"
	"github.com/caddy-agegate/agegate/gate/store/local"
	"github.com/caddy-agegate/agegate/gate/store/redis"
)

// storePool keeps a store open across reloads. A local one must be: its file
// can be opened only once.
var storePool = caddy.NewUsagePool()

type pooledStore struct{ store.Store }

func (s pooledStore) Destruct() error { return s.Close() }

// An openStore is a configuration's hold on a pooled store.
type openStore struct {
	store.Store

	// kind is "local" or "redis". poolKey may hold a password.
	kind, poolKey string

	// signing and known are the fingerprints of the keys of this node's gates.
	signing, known []string

	// strangers are the nodes that sign with a key that this one does not know.
	strangers atomic.Pointer[[]string]
}

func (a *App) store(c Store, keys *pass.Keyring) (*openStore, error) {
	kind := cmp.Or(c.Type, "local")
	place, err := option.Expand("store", c.File+c.URL)
	if err != nil {
		return nil, err
	}
	var open func() (store.Store, error)
	switch {
	case kind == "local" && c.URL == "":
		if place, err = filepath.Abs(cmp.Or(place, filepath.Join(dataDir(), "store.db"))); err != nil {
			return nil, err
		}
		open = func() (store.Store, error) {
			// Not this configuration's logger: the store outlives it.
			return local.New(place, func(err error) { caddy.Log().Named("age_gate").Error("the store is at fault", zap.Error(err)) }), nil
		}
	case kind == "redis" && c.URL != "" && c.File == "":
		open = func() (store.Store, error) { return redis.New(place) }
	default:
		return nil, errors.New("store: use `local [<file>]` or `redis <url>`")
	}

	poolKey := kind + " " + place
	s, err := share(a.resources, poolKey, func() (*openStore, error) {
		pooled, _, err := storePool.LoadOrNew(poolKey, func() (caddy.Destructor, error) {
			opened, err := open()
			return pooledStore{opened}, err
		})
		if err != nil {
			return nil, fmt.Errorf("store: %w", err)
		}
		s := &openStore{Store: pooled.(pooledStore).Store, kind: kind, poolKey: poolKey}
		a.stores = append(a.stores, s)
		if kind == "redis" {
			compare := func(ctx context.Context) { s.compareKeys(ctx, a.log) }
			a.tasks = append(a.tasks, compare, every(heartbeat, compare))
		}
		return s, nil
	})
	if err != nil {
		return nil, err
	}
	prints := keys.Fingerprints()
	if !slices.Contains(s.signing, prints[0]) {
		s.signing = append(s.signing, prints[0])
	}
	s.known = append(s.known, prints...)
	return s, nil
}

const (
	heartbeat     = 5 * time.Second
	nodesTimeline = "nodes"
	nodesVersion  = "1"

	// nodesKeep allows for clocks that are a minute apart.
	nodesKeep = 2 * time.Minute
)

// nodeName tells this process from the others of a cluster.
var nodeName = func() string {
	host, _ := os.Hostname()
	return strings.ReplaceAll(host, " ", "-") + "/" + strings.ToLower(rand.Text()[:6])
}()

// compareKeys says which keys this node signs with, and looks for nodes whose
// passes it would refuse. Visitors of such a cluster are checked over and over.
func (s *openStore) compareKeys(ctx context.Context, log *zap.Logger) {
	now := time.Now()
	entry := strings.Join(append([]string{nodesVersion, nodeName}, s.signing...), " ")
	if s.Append(ctx, nodesTimeline, now, []byte(entry), nodesKeep) != nil {
		return // the status shows a store that is down
	}
	var seen, strangers []string
	err := s.Range(ctx, nodesTimeline, now.Add(-nodesKeep), time.Time{}, func(e store.Entry) bool {
		fields := strings.Fields(string(e.Value))
		if len(fields) > 2 && fields[0] == nodesVersion && !slices.Contains(seen, fields[1]) {
			seen = append(seen, fields[1])
			if slices.ContainsFunc(fields[2:], func(key string) bool { return !slices.Contains(s.known, key) }) {
				strangers = append(strangers, fields[1])
			}
		}
		return true
	})
	if err != nil {
		return
	}
	slices.Sort(strangers)
	if before := s.strangers.Swap(&strangers); len(strangers) > 0 && (before == nil || !slices.Equal(*before, strangers)) {
		log.Error(s.keyMismatch())
	}
}

// keyMismatch describes the nodes whose keys differ, or returns "".
func (s *openStore) keyMismatch() string {
	strangers := s.strangers.Load()
	if strangers == nil || len(*strangers) == 0 {
		return ""
	}
	return "signing keys differ between nodes: this node (" + nodeName + ") cannot verify the passes of " +
		strings.Join(*strangers, ", ") + "; give every node the same key option, or the same Caddy storage"
}
