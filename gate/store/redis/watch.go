package redis

import (
	"context"
	"errors"
	"os"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

const (
	// heartbeat is how often the subscription is pinged. A server that vanishes
	// closes no connection.
	heartbeat = time.Second

	resubscribeDelay = 250 * time.Millisecond
)

// Watch implements [store.Store]. All watchers share one subscription, which
// the first of them starts.
func (s *Store) Watch(key string, wake chan<- struct{}) (stop func()) {
	stop = s.watchers.Add(key, wake)
	s.start.Do(func() { s.listener.Go(s.listenUntilClosed) })
	return stop
}

func (s *Store) listenUntilClosed() {
	for {
		s.listen()
		select {
		case <-s.life.Done():
			return
		case <-time.After(resubscribeDelay):
			s.troubled()
		}
	}
}

// listen returns when the subscription fails or falls silent.
func (s *Store) listen() {
	ctx, cancel := context.WithTimeout(s.life, callTimeout)
	sub := s.client.Subscribe(ctx, s.prefix+changes)
	cancel()
	defer sub.Close()
	defer context.AfterFunc(s.life, func() { _ = sub.Close() })()

	heard, pinged := time.Now(), time.Now()
	for time.Since(heard) < heartbeat+callTimeout {
		message, err := sub.ReceiveTimeout(s.life, heartbeat)
		if err == nil {
			heard = time.Now()
		} else if !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		switch m := message.(type) {
		case *goredis.Message:
			s.watchers.Wake(m.Payload)
		case *goredis.Subscription:
			s.watchers.WakeAll() // for whatever was written until now
		}
		if time.Since(pinged) >= heartbeat {
			if pinged = time.Now(); sub.Ping(s.life) != nil {
				return
			}
			s.wakeIfRecovered()
		}
	}
}

// wakeIfRecovered covers outages that spare the subscription, such as a server
// still loading its data: a watcher may have woken and then failed to read.
func (s *Store) wakeIfRecovered() {
	if s.failed.Swap(false) && s.do(s.life, "exists", s.prefix+changes).Err() == nil {
		s.watchers.WakeAll()
	}
}
