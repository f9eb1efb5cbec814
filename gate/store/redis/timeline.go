package redis

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/caddy-agegate/agegate/gate/store"
)

// A timeline is one sorted set in lexical order, with two members an entry:
//
//	"e" time tag expiry value    in order of time
//	"x" expiry time tag          in order of expiry
//
// Each field but the value has 16 characters. The tag is random. The expiry is
// in milliseconds on the server's clock. An entry's ID is time, tag and expiry.
const (
	fieldSize  = 16
	idSize     = 3 * fieldSize
	rangeChunk = 256
)

const timelineLua = `
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local function field(n) return string.format('%016.0f', n) end
local function drop(name, expiry)
	redis.call('ZREMRANGEBYLEX', KEYS[1], '[e' .. name, '(e' .. name .. '~')
	redis.call('ZREM', KEYS[1], 'x' .. expiry .. name)
end
local function trim()
	for _, x in ipairs(redis.call('ZRANGEBYLEX', KEYS[1], '[x', '(x' .. field(now + 1), 'LIMIT', 0, 256)) do
		drop(x:sub(18), x:sub(2, 17))
	end
end
`

var (
	appendScript = newScript(timelineLua + `
local name, value, ttl = unpack(ARGV)
if tonumber(ttl) > 0 then
	local expiry = field(now + ttl)
	redis.call('ZADD', KEYS[1], 0, 'e' .. name .. expiry .. value, 0, 'x' .. expiry .. name)
	if redis.call('PTTL', KEYS[1]) < tonumber(ttl) then
		redis.call('PEXPIRE', KEYS[1], ttl)
	end
end
trim()
return 1`)

	// rangeScript's reply ends with the server's time.
	rangeScript = newScript(timelineLua + `
trim()
local reply = redis.call('ZREVRANGEBYLEX', KEYS[1], '(e' .. ARGV[2], '[e' .. ARGV[1], 'LIMIT', 0, ARGV[3])
table.insert(reply, field(now))
return reply`)

	removeScript = newScript(timelineLua + `
drop(ARGV[1], ARGV[2])
return 1`)
)

// timeField flips the sign bit so that times before 1970 sort first.
func timeField(millis int64) string { return fmt.Sprintf("%016x", uint64(millis^math.MinInt64)) }

// Append implements [store.Store].
func (s *Store) Append(ctx context.Context, timeline string, at time.Time, value []byte, keep time.Duration) error {
	name := timeField(at.UnixMilli()) + rand.Text()[:fieldSize]
	return s.run(ctx, appendScript, s.prefix+kindTimeline+timeline, name, value, time.Until(at.Add(keep)).Milliseconds()).Err()
}

// Range implements [store.Store].
func (s *Store) Range(ctx context.Context, timeline string, from, until time.Time, fn func(store.Entry) bool) error {
	low, high := timeField(math.MinInt64), timeField(math.MaxInt64)
	if !from.IsZero() {
		low = timeField(from.UnixMilli())
	}
	if !until.IsZero() {
		high = timeField(until.UnixMilli())
	}
	for {
		reply, err := s.run(ctx, rangeScript, s.prefix+kindTimeline+timeline, low, high, rangeChunk).StringSlice()
		if err != nil {
			return err
		}
		members, now := reply[:len(reply)-1], reply[len(reply)-1]
		for _, member := range members {
			e, err := parseEntry(member)
			if err != nil {
				return s.describe(err)
			}
			if e.ID[2*fieldSize:] > now && !fn(e) {
				return nil
			}
			high = e.ID
		}
		if len(members) < rangeChunk {
			return nil
		}
	}
}

func parseEntry(member string) (store.Entry, error) {
	if len(member) > idSize {
		id, value := member[1:1+idSize], member[1+idSize:]
		if millis, err := strconv.ParseUint(id[:fieldSize], 16, 64); err == nil {
			return store.Entry{ID: id, Time: time.UnixMilli(int64(millis) ^ math.MinInt64), Value: []byte(value)}, nil
		}
	}
	return store.Entry{}, errors.New("a timeline holds an entry that agegate did not write")
}

// Remove implements [store.Store].
func (s *Store) Remove(ctx context.Context, timeline string, e store.Entry) error {
	if len(e.ID) != idSize { // a shorter one would match many entries
		return errors.New("the entry did not come from this store")
	}
	return s.run(ctx, removeScript, s.prefix+kindTimeline+timeline, e.ID[:2*fieldSize], e.ID[2*fieldSize:]).Err()
}
