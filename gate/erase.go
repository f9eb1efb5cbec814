package gate

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/store"
)

const (
	eraseEvery = 5 * time.Second
	eraseKeep  = 30 * 24 * time.Hour

	// maxErasures tries, at doubling intervals, span about a week.
	maxErasures = 17

	// orphanAge is when a job for another account is taken over: by then it is
	// more likely this provider's from before a change of its settings.
	orphanAge = time.Hour
)

// An erasure is a stored job to delete a session at the vendor.
type erasure struct {
	Session string `json:"session"`
	Account string `json:"account"`
	Tries   int    `json:"tries,omitempty"`
}

func (p *liveProvider) eraser() (provider.Eraser, bool) {
	e, ok := p.Provider.Provider.(provider.Eraser)
	return e, ok && !p.KeepData
}

func (g *Gate) erasuresKey(p *liveProvider) string { return g.key("erase", p.Name) }

// eraseAt queues a session's deletion. One is queued at Start, for the end of
// the attempt, in case nobody ever asks for the verdict.
func (g *Gate) eraseAt(ctx context.Context, p *liveProvider, session string, due time.Time) bool {
	_, ok := p.eraser()
	return ok && g.queueErasure(ctx, p, erasure{Session: session, Account: p.Account}, due)
}

// eraseNow brings forward the deletion that was queued for later.
func (g *Gate) eraseNow(ctx context.Context, p *liveProvider, session string, later time.Time) {
	if !g.eraseAt(ctx, p, session, g.cfg.Now()) {
		return
	}
	key, later := g.erasuresKey(p), later.Truncate(time.Millisecond)
	// If this fails the session is erased twice, which does no harm.
	_ = g.cfg.Store.Range(ctx, key, later, later.Add(time.Millisecond), func(e store.Entry) bool {
		job, _ := decodeRecord[erasure](e.Value)
		return job.Session != session || g.cfg.Store.Remove(ctx, key, e) != nil
	})
	select {
	case g.erasable <- struct{}{}:
	default:
	}
}

func (g *Gate) queueErasure(ctx context.Context, p *liveProvider, job erasure, due time.Time) bool {
	data, err := encodeRecord(job)
	if err == nil {
		err = g.cfg.Store.Append(ctx, g.erasuresKey(p), due, data, eraseKeep)
	}
	if err != nil {
		g.cfg.Log.Error("a session's deletion at the vendor could not be queued", zap.String("provider", p.Name), zap.Error(err))
	}
	return err == nil
}

// Run does the gate's background work until ctx ends.
func (g *Gate) Run(ctx context.Context) {
	tick := time.NewTicker(eraseEvery)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		case <-g.erasable:
		}
		for _, p := range g.providers {
			if eraser, ok := p.eraser(); ok {
				g.eraseDue(ctx, p, eraser)
			}
		}
	}
}

// eraseDue works through the jobs that are due. Those that a failing store
// keeps from it are still there next time.
func (g *Gate) eraseDue(ctx context.Context, p *liveProvider, eraser provider.Eraser) {
	key, now := g.erasuresKey(p), g.cfg.Now()
	_ = g.cfg.Store.Range(ctx, key, time.Time{}, now.Add(time.Millisecond), func(e store.Entry) bool {
		job, err := decodeRecord[erasure](e.Value)
		if err != nil || job.Account != p.Account && now.Sub(e.Time) < orphanAge {
			return true
		}
		if mine, err := g.cfg.Store.Claim(ctx, g.key("erasing", e.ID), 2*callTimeout); !mine {
			return err == nil
		}
		call, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		began := g.cfg.Now()
		err = eraser.Erase(call, job.Session)
		if ctx.Err() != nil {
			return false
		}
		g.called(p, "erase", began, err)
		if job.Tries++; err != nil && job.Tries == maxErasures {
			g.cfg.Log.Error("giving up on deleting a session at the vendor; delete it there", zap.String("provider", p.Name))
		} else if err != nil && !g.queueErasure(ctx, p, job, g.cfg.Now().Add(eraseEvery<<(job.Tries-1))) {
			return false
		}
		return g.cfg.Store.Remove(ctx, key, e) == nil
	})
}
