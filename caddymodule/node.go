package caddymodule

import (
	"context"
	"crypto/rand"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/store"
)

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

// A node is this process as one of those that share a store. It looks for others
// whose passes it would refuse, since their visitors are checked over and over.
type node struct {
	// signing and known are the fingerprints of the keys of this node's gates.
	signing, known []string

	// found are the nodes that sign with a key that this one does not know.
	found atomic.Pointer[[]string]
}

// holds notes a gate's keys, during provisioning.
func (n *node) holds(keys *pass.Keyring) {
	prints := keys.Fingerprints()
	if !slices.Contains(n.signing, prints[0]) {
		n.signing = append(n.signing, prints[0])
	}
	n.known = append(n.known, prints...)
}

// attend compares keys until ctx ends. It logs only changes, of the store's
// health too, so that a wrong password shows before any visitor suffers from it.
func (n *node) attend(ctx context.Context, s store.Store, log *zap.Logger) {
	down := false
	beat := func(ctx context.Context) {
		strangers, err := n.compareKeys(ctx, s)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil && !down:
			log.Error("the store is out of order; verified visitors browse on, and no check can start or end", zap.Error(err))
		case err == nil && down:
			log.Info("the store works again")
		}
		if down = err != nil; down || slices.Equal(strangers, n.strangers()) {
			return
		}
		if n.found.Store(&strangers); len(strangers) > 0 {
			log.Error(n.keyMismatch())
		} else {
			log.Info("the nodes' signing keys agree again")
		}
	}
	beat(ctx)
	every(heartbeat, beat)(ctx)
}

// compareKeys says which keys this node signs with, and reads what the others
// last said.
func (n *node) compareKeys(ctx context.Context, s store.Store) (strangers []string, err error) {
	now := time.Now()
	entry := strings.Join(append([]string{nodesVersion, nodeName}, n.signing...), " ")
	if err := s.Append(ctx, nodesTimeline, now, []byte(entry), nodesKeep); err != nil {
		return nil, err
	}
	seen := map[string]bool{nodeName: true}
	err = s.Range(ctx, nodesTimeline, now.Add(-nodesKeep), time.Time{}, func(e store.Entry) bool {
		fields := strings.Fields(string(e.Value))
		if len(fields) > 2 && fields[0] == nodesVersion && !seen[fields[1]] {
			seen[fields[1]] = true
			if slices.ContainsFunc(fields[2:], func(key string) bool { return !slices.Contains(n.known, key) }) {
				strangers = append(strangers, fields[1])
			}
		}
		return true
	})
	slices.Sort(strangers)
	return strangers, err
}

func (n *node) strangers() []string {
	if found := n.found.Load(); found != nil {
		return *found
	}
	return nil
}

// keyMismatch describes the nodes whose keys differ, or returns "".
func (n *node) keyMismatch() string {
	strangers := n.strangers()
	if len(strangers) == 0 {
		return ""
	}
	return "signing keys differ between nodes: this node (" + nodeName + ") cannot verify the passes of " +
		strings.Join(strangers, ", ") + "; give every node the same key option or the same Caddy storage, " +
		"or, if they serve unrelated sites, their own ?prefix= in the Redis URL"
}
