package shop

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/caddy-agegate/agegate/gate/pass"
)

// VouchProvider is the provider named by a proof for which the site vouched.
const VouchProvider = "site"

const (
	minVouchKey   = 32
	maxVouchToken = 4096
	maxVouchID    = 128
	maxVouchLife  = 5 * time.Minute

	// clockSkew is how far the site's clock may be ahead of the gate's.
	clockSkew = 30 * time.Second
)

// A Voucher reads the tokens by which a site vouches for a visitor. It is safe
// for concurrent use.
type Voucher struct {
	keys jwt.VerificationKeySet
}

// Vouched is the content of a valid token.
type Vouched struct {
	Proof pass.Proof

	// ID is the token's jti. To make the token single-use, the caller remembers
	// it until Expires, from which time Read refuses the token.
	ID      string
	Expires time.Time
}

// NewVoucher returns a voucher that accepts tokens signed with any of the keys,
// each of at least 32 bytes.
func NewVoucher(keys ...[]byte) (*Voucher, error) {
	if len(keys) == 0 {
		return nil, errors.New("vouch_key: no key is given")
	}
	v := new(Voucher)
	for i, key := range keys {
		if len(key) < minVouchKey {
			return nil, fmt.Errorf("vouch_key: key %d has %d bytes and needs at least %d; make one with: openssl rand -hex 32",
				i+1, len(key), minVouchKey)
		}
		v.keys.Keys = append(v.keys.Keys, bytes.Clone(key))
	}
	return v, nil
}

type vouchClaims struct {
	jwt.RegisteredClaims
	Age        int              `json:"age"`
	Level      *pass.Level      `json:"level"`
	Tier       *pass.Tier       `json:"tier"`
	VerifiedAt *jwt.NumericDate `json:"verified_at"`
}

// Read checks an HS256 JWT for the site with the given host name, without a
// port. The token may live five minutes at most. Errors are for the site's
// developer, and hold none of the token's values.
func (v *Voucher) Read(token, site string, now time.Time) (Vouched, error) {
	if len(token) > maxVouchToken {
		return Vouched{}, fmt.Errorf("the token has %d bytes; the limit is %d", len(token), maxVouchToken)
	}
	var c vouchClaims
	_, err := jwt.ParseWithClaims(token, &c, func(*jwt.Token) (any, error) { return v.keys, nil },
		jwt.WithValidMethods([]string{jwt.SigningMethodHS256.Alg()}), jwt.WithoutClaimsValidation())
	switch {
	case errors.Is(err, jwt.ErrTokenMalformed):
		return Vouched{}, errors.New("the token is not a JWT with a string for jti and numbers for age, level, tier and the times")
	case err != nil:
		return Vouched{}, errors.New("the token is not signed with HS256 under a vouch_key")
	}
	if err := c.check(site, now); err != nil {
		return Vouched{}, err
	}
	proof, err := c.proof(now)
	if err != nil {
		return Vouched{}, err
	}
	return Vouched{Proof: proof, ID: c.ID, Expires: c.ExpiresAt.Time}, nil
}

// check takes the place of the library's, whose leeway would also extend exp.
func (c *vouchClaims) check(site string, now time.Time) error {
	latest := now.Add(clockSkew)
	switch {
	case site == "" || !slices.ContainsFunc(c.Audience, func(aud string) bool { return strings.EqualFold(aud, site) }):
		return fmt.Errorf("aud must be the site's host name, %.255q", site)
	case c.ID == "" || len(c.ID) > maxVouchID:
		return fmt.Errorf("jti must be a random string of at most %d bytes", maxVouchID)
	case c.IssuedAt == nil || c.ExpiresAt == nil:
		return errors.New("iat and exp are required")
	case !now.Before(c.ExpiresAt.Time):
		return errors.New("the token has expired (exp)")
	case c.IssuedAt.After(latest), c.NotBefore != nil && c.NotBefore.After(latest):
		return errors.New("iat or nbf is in the future; give seconds since 1970, and check the clock")
	case c.ExpiresAt.Sub(c.IssuedAt.Time) > maxVouchLife:
		return fmt.Errorf("exp must be at most %.0f seconds after iat", maxVouchLife.Seconds())
	}
	return nil
}

func (c *vouchClaims) proof(now time.Time) (pass.Proof, error) {
	p := pass.Proof{Level: *cmp.Or(c.Level, new(pass.Age)), Tier: pass.Face, Age: c.Age, Provider: VouchProvider}
	if p.Level == pass.Identity {
		p.Tier = pass.Document
	}
	if c.Tier != nil {
		p.Tier = *c.Tier
	}
	switch {
	case p.Level < pass.Human || p.Level > pass.Identity:
		return p, errors.New("level must be 1, 2 or 3")
	case p.Tier < pass.Face || p.Tier > pass.Document:
		return p, errors.New("tier must be 1 or 2")
	case p.Level > pass.Human && (p.Age < 1 || p.Age > maxAge):
		return p, fmt.Errorf("age must be the threshold that was passed, from 1 to %d, such as 18", maxAge)
	case c.VerifiedAt == nil || c.VerifiedAt.Unix() <= 0 || c.VerifiedAt.Unix() > now.Add(clockSkew).Unix():
		return p, errors.New("verified_at must be the time of the check, in seconds since 1970, and not in the future")
	}
	if p.Level == pass.Human {
		p.Age = 0
	}
	if p.Time = c.VerifiedAt.Time; p.Time.After(now) {
		p.Time = now
	}
	return p, nil
}
