// Package redis is a store that several processes share, on Redis or Valkey.
//
// A write is as durable as the server makes it. All lifetimes run on the
// server's clock.
package redis

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/caddy-agegate/agegate/gate/store"
	"github.com/caddy-agegate/agegate/gate/store/internal/watch"
)

// A key is "<prefix>:<format version>:<kind>:<the caller's key>".
const (
	formatVersion = "1"

	kindValue    = "value:"
	kindCounter  = "counter:"
	kindClaim    = "claim:"
	kindTimeline = "timeline:"

	changes = "changes" // the channel that names each value written
)

// A Store is a [store.Store] on Redis.
type Store struct {
	target *target
	client goredis.UniversalClient
	prefix string

	life   context.Context
	end    context.CancelFunc
	closed sync.Once

	watchers watch.Hub
	start    sync.Once
	listener sync.WaitGroup
	failed   atomic.Bool // a call has failed since all watchers last woke
}

var _ store.Store = (*Store)(nil)

// New returns the store at a URL of one of these forms. It does no I/O.
//
//	redis://[[user]:password@]host[:port][/db]
//	redis+sentinel://[[user]:password@]host[:port],.../master[/db]
//	redis+cluster://[[user]:password@]host[:port],...
//	unix://[[user]:password@]/path[?db=number]
//
// For TLS, write rediss in place of redis. The query takes these options:
//
//	prefix             starts every key; "agegate" by default
//	ca                 PEM file of the authorities to trust, in place of the system's
//	cert, key          PEM files of a client certificate
//	server_name        the name in the servers' certificates, if not their address
//	sentinel_username  and sentinel_password, if the sentinels ask for them
func New(url string) (*Store, error) {
	t, err := parseURL(url)
	if err != nil {
		return nil, fmt.Errorf("redis URL: %w", err)
	}
	s := &Store{target: t, client: newClient(t), prefix: t.prefix + ":" + formatVersion + ":"}
	s.life, s.end = context.WithCancel(context.Background())
	return s, nil
}

// Get implements [store.Store].
func (s *Store) Get(ctx context.Context, key string) ([]byte, error) {
	value, err := s.do(ctx, "get", s.prefix+kindValue+key).Text()
	if errors.Is(err, goredis.Nil) {
		return nil, store.ErrNotFound
	}
	if err != nil {
		return nil, err
	}
	return []byte(value), nil
}

// setScript publishes first, so that a user who may not do so writes nothing.
// Nobody can read between the two.
var setScript = newScript(`
local condition, old, value, ttl, channel, name = unpack(ARGV)
if condition ~= 'always' and redis.call('GET', KEYS[1]) ~= (condition == 'equal' and old) then
	return 0
end
redis.call('PUBLISH', channel, name)
if tonumber(ttl) > 0 then
	redis.call('SET', KEYS[1], value, 'PX', ttl)
else
	redis.call('DEL', KEYS[1])
end
return 1`)

func (s *Store) set(ctx context.Context, key, condition string, old, value []byte, ttl time.Duration) (bool, error) {
	if value == nil {
		ttl = 0
	}
	return s.run(ctx, setScript, s.prefix+kindValue+key,
		condition, old, value, ttl.Milliseconds(), s.prefix+changes, key).Bool()
}

// Put implements [store.Store].
func (s *Store) Put(ctx context.Context, key string, value []byte, ttl time.Duration) error {
	_, err := s.set(ctx, key, "always", nil, value, ttl)
	return err
}

// Swap implements [store.Store].
func (s *Store) Swap(ctx context.Context, key string, old, value []byte, ttl time.Duration) (bool, error) {
	if old == nil {
		return s.set(ctx, key, "absent", nil, value, ttl)
	}
	return s.set(ctx, key, "equal", old, value, ttl)
}

// addScript passes counts on as text, since Lua's numbers lose digits.
var addScript = newScript(`
local delta, ceiling, ttl = unpack(ARGV)
local held = redis.call('GET', KEYS[1])
local count, change = tonumber(held or 0), tonumber(delta)
if change > 0 and count > tonumber(ceiling) then
	return {held or '0', 0}
end
if change > 0 and not held then
	redis.call('SET', KEYS[1], delta, 'PX', ttl)
elseif change ~= 0 and count + change >= 0 then
	redis.call('INCRBY', KEYS[1], delta)
elseif change < 0 and held then
	redis.call('DECRBY', KEYS[1], held)
end
return {redis.call('GET', KEYS[1]) or '0', 1}`)

// Add implements [store.Store]. After an error, delta was added once or not at all.
func (s *Store) Add(ctx context.Context, key string, delta, limit int64, ttl time.Duration) (count int64, added bool, err error) {
	ceiling := int64(-1) // the highest count that leaves room
	if delta > 0 && delta <= limit {
		ceiling = limit - delta
	}
	reply, err := s.run(ctx, addScript, s.prefix+kindCounter+key, delta, ceiling, max(ttl.Milliseconds(), 1)).Int64Slice()
	if err != nil {
		return 0, false, err
	}
	return reply[0], reply[1] == 1, nil
}

// Claim implements [store.Store].
func (s *Store) Claim(ctx context.Context, key string, ttl time.Duration) (bool, error) {
	err := s.do(ctx, "set", s.prefix+kindClaim+key, "", "nx", "px", max(ttl.Milliseconds(), 1)).Err()
	if errors.Is(err, goredis.Nil) {
		return false, nil
	}
	return err == nil, err
}

// Close implements [store.Store].
func (s *Store) Close() (err error) {
	s.closed.Do(func() {
		s.start.Do(func() {}) // no listener may start after this
		s.end()
		s.listener.Wait()
		err = s.client.Close()
		s.watchers.WakeAll()
	})
	return err
}
