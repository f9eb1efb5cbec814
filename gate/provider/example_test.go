package provider_test

import (
	"context"
	"fmt"
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
)

// A counter checks documents in person. Staff look a visitor up by reference
// and enter the birth date that they saw.
type counter struct {
	seen func(reference string) (born time.Time, ok bool)
}

func (counter) Info() provider.Info {
	return provider.Info{Title: "Front desk", Personal: true, Free: true}
}

// A document also meets a tier 1 check.
func (counter) Can(level pass.Level, _ int, _ pass.Tier) bool { return level == pass.Age }

func (counter) Start(_ context.Context, c provider.Check) (provider.Session, error) {
	return provider.Session{ID: c.Reference, URL: "https://desk.example/wait/" + c.Reference}, nil
}

// Poll reports what was seen, and leaves the comparison to the gate.
func (p counter) Poll(_ context.Context, _ provider.Check, s provider.Session) (provider.Result, error) {
	born, ok := p.seen(s.ID)
	if !ok {
		return provider.Result{Status: provider.Pending}, nil
	}
	return provider.Result{Status: provider.Complete, Level: pass.Age, Tier: pass.Document, Born: born}, nil
}

func Example() {
	var p provider.Provider = counter{seen: func(string) (time.Time, bool) {
		return time.Date(2007, time.March, 9, 0, 0, 0, 0, time.UTC), true
	}}
	ctx, now := context.Background(), time.Date(2026, time.December, 1, 0, 0, 0, 0, time.UTC)

	// This is the gate's part.
	for _, minAge := range []int{18, 21} {
		check := provider.Check{Reference: "r1", Level: pass.Age, MinAge: minAge, Tier: pass.Document}
		session, err := p.Start(ctx, check)
		if err != nil {
			panic(err)
		}
		result, err := p.Poll(ctx, check, session)
		if err != nil {
			panic(err)
		}
		fmt.Println(minAge, provider.DefaultPolicy().Judge(check, result, now).Status)
	}
	// Output:
	// 18 passed
	// 21 too_young
}
