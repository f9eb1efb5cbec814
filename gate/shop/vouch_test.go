package shop

import (
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/caddy-agegate/agegate/gate/pass"
)

var newKey, oldKey = []byte(strings.Repeat("n", 32)), []byte(strings.Repeat("o", 32))

// vouch signs a valid token's claims with some changed; nil removes one.
func vouch(t *testing.T, method jwt.SigningMethod, key any, changes jwt.MapClaims) string {
	t.Helper()
	claims := jwt.MapClaims{
		"aud": "shop.example", "jti": "once", "iat": now.Unix(), "exp": now.Unix() + 60,
		"age": 18, "verified_at": now.Unix() - 3600,
	}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, v any) bool { return v == nil })
	token, err := jwt.NewWithClaims(method, claims).SignedString(key)
	if err != nil {
		t.Fatal(err)
	}
	return token
}

func readVouch(t *testing.T, token string) (Vouched, error) {
	t.Helper()
	v, err := NewVoucher(newKey, oldKey)
	if err != nil {
		t.Fatal(err)
	}
	return v.Read(token, "shop.example", now)
}

func TestAVouchBecomesAProof(t *testing.T) {
	earlier := now.Add(-time.Hour)
	for _, tc := range []struct {
		claims jwt.MapClaims
		want   pass.Proof
	}{
		{nil, pass.Proof{Level: 2, Tier: 1, Age: 18, Time: earlier}},
		{jwt.MapClaims{"age": 21, "tier": 2, "sub": "c1"}, pass.Proof{Level: 2, Tier: 2, Age: 21, Time: earlier}},
		{jwt.MapClaims{"level": 3, "aud": []string{"a", "Shop.Example"}}, pass.Proof{Level: 3, Tier: 2, Age: 18, Time: earlier}},
		{jwt.MapClaims{"level": 1}, pass.Proof{Level: 1, Tier: 1, Time: earlier}},
		{jwt.MapClaims{"iat": now.Unix() + 20, "verified_at": now.Unix() + 20}, pass.Proof{Level: 2, Tier: 1, Age: 18, Time: now}},
	} {
		for _, key := range [][]byte{newKey, oldKey} {
			got, err := readVouch(t, vouch(t, jwt.SigningMethodHS256, key, tc.claims))
			got.Proof.Time, tc.want.Provider = got.Proof.Time.UTC(), "site"
			if err != nil || got.Proof != tc.want || got.ID != "once" || !got.Expires.Equal(now.Add(time.Minute)) {
				t.Errorf("%v: got %+v, %v", tc.claims, got, err)
			}
		}
	}
}

func TestBadClaimsAreRefused(t *testing.T) {
	for _, tc := range []struct {
		claim string
		bad   []any
	}{
		{"aud", []any{nil, "", "other.example", "https://shop.example"}},
		{"jti", []any{nil, 7, strings.Repeat("x", 129)}},
		{"iat", []any{nil, now.Unix() + 31, now.Unix() - 241, 1e30}},
		{"exp", []any{nil, now.Unix(), now.Unix() + 301, now.UnixMilli(), 1e30}},
		{"nbf", []any{now.Unix() + 31}},
		{"age", []any{nil, -1, 100, "18"}},
		{"level", []any{0, 4, 259}},
		{"tier", []any{0, 3}},
		{"verified_at", []any{nil, 0, now.Unix() + 31, now.UnixMilli(), 1e30}},
	} {
		for _, value := range tc.bad {
			_, err := readVouch(t, vouch(t, jwt.SigningMethodHS256, newKey, jwt.MapClaims{tc.claim: value}))
			wantError(t, err, tc.claim)
		}
	}
}

func TestBadSignaturesAreRefused(t *testing.T) {
	for token, want := range map[string]string{
		vouch(t, jwt.SigningMethodHS256, []byte(strings.Repeat("x", 32)), nil): "not signed",
		vouch(t, jwt.SigningMethodHS512, newKey, nil):                          "not signed",
		vouch(t, jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, nil): "not signed",
		"":                        "not a JWT",
		strings.Repeat("a", 5000): "the limit",
	} {
		_, err := readVouch(t, token)
		wantError(t, err, want)
	}
}

func TestVouchKeysMustBeLong(t *testing.T) {
	_, err := NewVoucher(newKey, oldKey[:31])
	wantError(t, err, "key 2 has 31 bytes")
	_, err = NewVoucher()
	wantError(t, err, "no key")
}
