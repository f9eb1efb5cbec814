package redis

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"sync"

	goredis "github.com/redis/go-redis/v9"
)

// A slotFinder asks a cluster for its layout with CLUSTER SLOTS. go-redis would
// use CLUSTER SHARDS, in which Redis 7.0 calls a master "loading" until it has
// replicated something, and would then never send to that master.
type slotFinder struct {
	options *goredis.UniversalOptions

	mu    sync.Mutex
	known []string // the nodes last heard of, which may outlive those in the URL
}

func (f *slotFinder) find(ctx context.Context) (slots []goredis.ClusterSlot, err error) {
	f.mu.Lock()
	addrs := slices.Concat(f.options.Addrs, f.known)
	f.mu.Unlock()
	slices.Sort(addrs)
	addrs = slices.Compact(addrs)
	for _, i := range rand.Perm(len(addrs)) {
		if slots, err = f.ask(ctx, addrs[i]); err == nil {
			break
		}
	}
	return slots, err
}

func (f *slotFinder) ask(ctx context.Context, addr string) ([]goredis.ClusterSlot, error) {
	options := f.options.Simple()
	options.Addr = addr
	client := goredis.NewClient(options)
	defer client.Close()
	slots, err := client.ClusterSlots(ctx).Result() //nolint:staticcheck // its successor is what slotFinder avoids
	if err != nil {
		return nil, err
	}
	if len(slots) == 0 {
		return nil, errors.New("the cluster has no slots assigned")
	}
	var known []string
	asked, _, _ := net.SplitHostPort(addr)
	for _, slot := range slots {
		for i, node := range slot.Nodes {
			if host, port, _ := net.SplitHostPort(node.Addr); host == "" { // it does not know its own address
				slot.Nodes[i].Addr = net.JoinHostPort(asked, port)
			}
			known = append(known, slot.Nodes[i].Addr)
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.known = known
	return slots, nil
}
