// Package webhook checks the signatures that vendors put on webhooks.
package webhook

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"
)

const window = 5 * time.Minute

// The reasons to refuse a webhook.
var (
	ErrNoSecret  = errors.New("webhook refused: no webhook_secret is configured")
	ErrSignature = errors.New("webhook refused: the signature is wrong")
	ErrStale     = errors.New("webhook refused: its time is over five minutes from this server's")
	ErrBody      = errors.New("webhook refused: the body is not the JSON that was expected")
)

// Verify checks that one of the signatures is the hex HMAC-SHA256 of prefix
// and body.
func Verify(secret, prefix string, body []byte, signatures ...string) error {
	if secret = strings.TrimSpace(secret); secret == "" {
		return ErrNoSecret
	}
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(prefix))
	mac.Write(body)
	want := mac.Sum(nil)
	if !slices.ContainsFunc(signatures, func(signature string) bool {
		got, err := hex.DecodeString(signature)
		return err == nil && hmac.Equal(got, want)
	}) {
		return ErrSignature
	}
	return nil
}

// Fresh checks a time given in Unix seconds.
func Fresh(timestamp string, now time.Time) error {
	seconds, err := strconv.ParseInt(timestamp, 10, 64)
	if err != nil || seconds < now.Add(-window).Unix() || seconds > now.Add(window).Unix() {
		return ErrStale
	}
	return nil
}

// Decode reads a JSON body without quoting it in the error.
func Decode(body []byte, into any) error {
	if json.Unmarshal(body, into) != nil {
		return ErrBody
	}
	return nil
}
