package upstream

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"runtime"
	"strconv"
	"sync"
	"time"
	"weak"

	"golang.org/x/time/rate"

	"github.com/caddy-agegate/agegate/gate/provider"
)

const (
	// maxQueueWait lets a rush of Starts through late. A visitor minds that less than an error.
	maxQueueWait = 5 * time.Second

	maxBackoff    = 30 * time.Second
	maxRetryAfter = 5 * time.Minute

	// One server error may concern one session. This many in a row do not.
	failuresBeforeBackoff = 3
)

var errLimited = fmt.Errorf("%w: keeping under its limit", provider.ErrBusy)

// A Limit allows N requests in any span of length Per. The zero Limit is 1,200
// a minute, for vendors that publish none.
type Limit struct {
	N   int
	Per time.Duration
}

// Limits are an account's limits by the kind of request.
type Limits struct{ Create, Poll, Other Limit }

// bucket takes the burst out of the steady rate, so that both together stay
// within N.
func (l Limit) bucket() (perSecond rate.Limit, burst int) {
	if l.N == 0 {
		l = Limit{1200, time.Minute}
	}
	sixSeconds := int(6 * float64(l.N) / l.Per.Seconds())
	burst = max(1, min(sixSeconds, (l.N+3)/4))
	return rate.Limit(float64(max(1, l.N-burst)) / l.Per.Seconds()), burst
}

// An account is the state of one API key in this process.
type account struct {
	creates, others lane
	polls           pollLane
}

// accounts lets sites, and the configs before and after a reload, share an
// account. An entry goes when its last client does.
var accounts = struct {
	sync.Mutex
	byKey map[[sha256.Size]byte]weak.Pointer[account]
}{byKey: map[[sha256.Size]byte]weak.Pointer[account]{}}

func accountOf(base, key string) *account {
	id := sha256.Sum256([]byte(base + "\x00" + key))
	accounts.Lock()
	defer accounts.Unlock()
	a := accounts.byKey[id].Value()
	if a == nil {
		a = new(account)
		accounts.byKey[id] = weak.Make(a)
		runtime.AddCleanup(a, forgetAccount, id)
	}
	return a
}

func forgetAccount(id [sha256.Size]byte) {
	accounts.Lock()
	defer accounts.Unlock()
	if accounts.byKey[id].Value() == nil {
		delete(accounts.byKey, id)
	}
}

// A lane paces one kind of request. Lanes back off apart, so that failing polls
// never make a create look down.
type lane struct {
	mu       sync.Mutex
	tokens   *rate.Limiter
	failures int
	resume   time.Time
	cause    error // of the pause that ends at resume
}

// open reports whether the lane is paused, and applies the caller's limit,
// which a reload may have changed. The caller holds mu.
func (l *lane) open(limit Limit, now time.Time) error {
	if now.Before(l.resume) {
		return fmt.Errorf("%w: backing off", l.cause)
	}
	perSecond, burst := limit.bucket()
	if l.tokens == nil {
		l.tokens = rate.NewLimiter(perSecond, burst)
	} else if l.tokens.Limit() != perSecond || l.tokens.Burst() != burst {
		l.tokens.SetLimitAt(now, perSecond)
		l.tokens.SetBurstAt(now, burst)
	}
	return nil
}

// reserve returns how long a request must wait for its turn.
func (l *lane) reserve(limit Limit, now time.Time) (time.Duration, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.open(limit, now); err != nil {
		return 0, err
	}
	turn := l.tokens.ReserveN(now, 1)
	wait := turn.DelayFrom(now)
	if wait > maxQueueWait {
		turn.CancelAt(now)
		return 0, errLimited
	}
	return wait, nil
}

// record pauses the lane after a 429, a Retry-After or a run of failures.
func (l *lane) record(err error, retryAfter string, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	busy := errors.Is(err, provider.ErrBusy)
	if !busy && !errors.Is(err, provider.ErrDown) {
		l.failures = 0
		return
	}
	// Requests that were in flight together count as one failure.
	paused := now.Before(l.resume)
	if !paused {
		l.failures++
	}
	pause := parseRetryAfter(retryAfter, now)
	switch {
	case pause > 0:
	case busy:
		pause = backoff(l.failures - 1)
	case l.failures >= failuresBeforeBackoff:
		pause = backoff(l.failures - failuresBeforeBackoff)
	}
	// A pause that a 429 had a part in must not read as an outage.
	if busy {
		l.cause = provider.ErrBusy
	} else if !paused {
		l.cause = provider.ErrDown
	}
	if until := now.Add(pause); until.After(l.resume) {
		l.resume = until
	}
}

func backoff(step int) time.Duration {
	return min(time.Second<<min(max(step, 0), 8), maxBackoff)
}

func parseRetryAfter(value string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if date, err := http.ParseTime(value); err == nil {
		return min(date.Sub(now), maxRetryAfter)
	}
	return 0
}
