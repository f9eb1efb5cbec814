package redis

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	callTimeout = 2 * time.Second         // all of one call
	stepTimeout = 1500 * time.Millisecond // one dial, write or read
)

var errClosed = errors.New("the store is closed")

// go-redis has one logger for the process, which prints each failed dial. The
// same failures come back from calls.
var silence = sync.OnceFunc(logging.Disable)

// newClient turns retries off: after a lost reply, a second try would count twice.
func newClient(t *target) goredis.UniversalClient {
	silence()
	options := &goredis.UniversalOptions{
		Addrs:            t.addrs,
		MasterName:       t.master,
		DB:               t.db,
		Username:         t.username,
		Password:         t.password,
		SentinelUsername: t.sentinelUsername,
		SentinelPassword: t.sentinelPassword,
		Dialer:           t.dial,

		MaxRetries:            -1,
		DialerRetries:         1,
		DialTimeout:           stepTimeout,
		ReadTimeout:           stepTimeout,
		WriteTimeout:          stepTimeout,
		PoolTimeout:           callTimeout,
		ContextTimeoutEnabled: true,

		Protocol:                 2,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
	switch t.topology {
	case sentinel:
		return goredis.NewFailoverClient(options.Failover())
	case cluster:
		o := options.Cluster()
		o.DisableRoutingPolicies = true // every command has one key
		o.ClusterSlots = (&slotFinder{options: options}).find
		return goredis.NewClusterClient(o)
	default:
		return goredis.NewClient(options.Simple())
	}
}

// once is a command that a cluster client redirects but never repeats. That
// client ignores MaxRetries.
type once struct{ *goredis.Cmd }

func (once) NoRetry() bool { return true }

// A script is Lua on one key, which is all that a cluster allows.
type script struct{ source, hash string }

func newScript(source string) script { return script{source, goredis.NewScript(source).Hash()} }

// run runs a script. A nil reply is the error goredis.Nil.
func (s *Store) run(ctx context.Context, sc script, key string, args ...any) *goredis.Cmd {
	return s.call(ctx, func(ctx context.Context) *goredis.Cmd {
		cmd := s.send(ctx, append([]any{"evalsha", sc.hash, 1, key}, args...))
		if goredis.HasErrorPrefix(cmd.Err(), "NOSCRIPT") {
			cmd = s.send(ctx, append([]any{"eval", sc.source, 1, key}, args...))
		}
		return cmd
	})
}

// do is like run, for a plain command.
func (s *Store) do(ctx context.Context, args ...any) *goredis.Cmd {
	return s.call(ctx, func(ctx context.Context) *goredis.Cmd { return s.send(ctx, args) })
}

func (s *Store) send(ctx context.Context, args []any) *goredis.Cmd {
	cmd := goredis.NewCmd(ctx, args...)
	cmd.SetErr(s.client.Process(ctx, once{cmd}))
	return cmd
}

// call bounds a call's time, and words its error.
func (s *Store) call(ctx context.Context, send func(context.Context) *goredis.Cmd) *goredis.Cmd {
	if s.life.Err() != nil {
		return goredis.NewCmdResult(nil, errClosed)
	}
	if err := ctx.Err(); err != nil {
		return goredis.NewCmdResult(nil, err)
	}
	bounded, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	cmd := send(bounded)
	switch err := cmd.Err(); {
	case err == nil, errors.Is(err, goredis.Nil):
	case ctx.Err() != nil:
		cmd.SetErr(ctx.Err())
	default:
		s.troubled()
		cmd.SetErr(s.describe(err))
	}
	return cmd
}

// troubled notes a failure. In a cluster it may mean that a replica took over.
func (s *Store) troubled() {
	s.failed.Store(true)
	if c, ok := s.client.(*goredis.ClusterClient); ok {
		c.ReloadState(s.life)
	}
}

// describe does not wrap, because a server can echo a password in its error.
func (s *Store) describe(err error) error {
	text := strings.TrimPrefix(err.Error(), "redis: ")
	for _, secret := range []string{s.target.password, s.target.sentinelPassword} {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "(password)")
		}
	}
	// An echo of arguments is cut to length, and so may hold part of one.
	text, _, _ = strings.Cut(text, ", with args beginning with")
	return fmt.Errorf("redis at %s: %s", strings.Join(s.target.addrs, ","), text)
}
