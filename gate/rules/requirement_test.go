package rules

import (
	"testing"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
)

func TestJudgeNamesTheShortfall(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*Requirement, *pass.Pass)
		want   Shortfall
	}{
		"exact match":             {func(*Requirement, *pass.Pass) {}, Satisfied},
		"a face of 18 for 16":     {func(r *Requirement, _ *pass.Pass) { r.MinAge = 16 }, Satisfied},
		"identity of 18 for 21":   {func(r *Requirement, p *pass.Pass) { r.MinAge, p.Level = 21, pass.Identity }, AgeTooLow},
		"a face for a document":   {func(r *Requirement, _ *pass.Pass) { r.Tier = pass.Document }, TierTooLow},
		"age for identity":        {func(r *Requirement, _ *pass.Pass) { r.Level = pass.Identity }, LevelTooLow},
		"human needs no age":      {func(r *Requirement, p *pass.Pass) { r.Level, p.Level, p.Age, p.Tier = pass.Human, pass.Human, 0, 0 }, Satisfied},
		"just within lifetime":    {func(r *Requirement, _ *pass.Pass) { r.Lifetime = time.Hour + 1 }, Satisfied},
		"at the lifetime":         {func(r *Requirement, _ *pass.Pass) { r.Lifetime = time.Hour }, Expired},
		"just within idle":        {func(r *Requirement, _ *pass.Pass) { r.Idle = time.Minute + 1 }, Satisfied},
		"at the idle limit":       {func(r *Requirement, _ *pass.Pass) { r.Idle = time.Minute }, Expired},
		"a lasting pass":          {func(r *Requirement, _ *pass.Pass) { r.Session = true }, Expired},
		"a session pass":          {func(r *Requirement, p *pass.Pass) { r.Session, p.Session = true, true }, Satisfied},
		"another provider's pass": {func(r *Requirement, _ *pass.Pass) { r.Providers = []string{"yoti"} }, Satisfied},
	} {
		r := DefaultRequirement()
		p := pass.Pass{
			Proof: pass.Proof{Level: pass.Age, Tier: pass.Face, Age: 18, Time: today.Add(-time.Hour), Provider: "kid"},
			Seen:  today.Add(-time.Minute),
		}
		c.change(&r, &p)
		if got := r.Judge(&p, today); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestOnlyAge18MayBeginWithAFace(t *testing.T) {
	for _, c := range []struct {
		Requirement
		want pass.Tier
	}{
		{DefaultRequirement(), pass.Face},
		{Requirement{Level: pass.Human, MinAge: 21, Tier: pass.Document}, pass.Face},
		{Requirement{Level: pass.Age, MinAge: 18, Tier: pass.Document}, pass.Document},
		{Requirement{Level: pass.Age, MinAge: 16, Tier: pass.Face}, pass.Document},
		{Requirement{Level: pass.Age, MinAge: 21, Tier: pass.Face}, pass.Document},
		{Requirement{Level: pass.Identity, MinAge: 18, Tier: pass.Face}, pass.Document},
	} {
		if got := c.FirstTier(); got != c.want {
			t.Errorf("%s: got tier %d, want %d", c.String(), got, c.want)
		}
	}
}

func TestRaiseNeverLowers(t *testing.T) {
	base := Requirement{Level: pass.Age, MinAge: 18, Tier: pass.Face, Lifetime: day, Idle: time.Hour, Providers: []string{"a", "b"}}
	const same = "age 18, tier 1, lifetime 1d, idle 1h, providers a b"
	for _, c := range []struct {
		by   Requirement
		want string
	}{
		{Requirement{}, same},
		{Requirement{Level: pass.Human, MinAge: 16, Lifetime: 2 * day, Idle: day, Providers: []string{"c"}}, same},
		{Requirement{Level: pass.Identity, MinAge: 21, Tier: pass.Document, Lifetime: 90 * time.Minute, Idle: 30 * time.Second, Session: true, Providers: []string{"b", "c"}},
			"level identity, age 21, tier 2, lifetime 1h30m, idle 30s, session, providers b"},
	} {
		if got := base.Raise(&c.by); got.String() != c.want {
			t.Errorf("raised by %q: got %q, want %q", c.by.String(), got.String(), c.want)
		}
	}
}

func TestValidateChecksOnlyWhatIsSet(t *testing.T) {
	for _, r := range []Requirement{{}, DefaultRequirement(), {MinAge: maxAge, Lifetime: maxDuration, Idle: time.Second}} {
		if err := r.Validate(); err != nil {
			t.Error(err)
		}
	}
	for mend, r := range map[string]Requirement{
		"unknown level 4":    {Level: 4},
		"age of -1":          {MinAge: -1},
		"age of 100":         {MinAge: 100},
		"unknown tier 3":     {Tier: 3},
		"lifetime of 3651d":  {Lifetime: maxDuration + day},
		"idle limit of 45ns": {Idle: 45},
		"name is empty":      {Providers: []string{""}},
	} {
		wantError(t, r.Validate(), mend)
	}
}

func TestAHumanCheckIsDescribedWithoutAnAge(t *testing.T) {
	r := DefaultRequirement()
	r.Level = pass.Human
	if got := r.String(); got != "level human, lifetime 30d" {
		t.Errorf("got %q", got)
	}
}

func TestStricterKeepsWhatEitherDemands(t *testing.T) {
	set := compile(t, "", file(t, `
		"GB": {"requiresVerification": true, "idle": "1h", "providers": ["a", "b"]},
		"FR": {"requiresVerification": true, "minAge": 21, "providers": ["b", "c"]},
		"KP": {"block": true}, "DE": {"shipTo": false}`))
	for _, c := range []struct{ a, b, name, want string }{
		{"JP", "KP", "KP", "block"},
		{"FR", "KP", "KP", "block"},
		{"JP", "FR", "FR", "verify: age 21, tier 1, lifetime 30d, providers b c"},
		{"GB", "FR", "FR", "verify: age 21, tier 1, lifetime 30d, idle 1h, providers b"},
		{"DE", "KP", "KP", "block; no shipping"},
	} {
		a, b := set.Resolve(geo.Location(c.a), today), set.Resolve(geo.Location(c.b), today)
		for _, got := range []*Rule{Stricter(a, b), Stricter(b, a)} {
			if got.Name() != c.name || got.String() != c.want {
				t.Errorf("%s and %s: got %s %v, want %s %s", c.a, c.b, got.Name(), got, c.name, c.want)
			}
		}
	}
}
