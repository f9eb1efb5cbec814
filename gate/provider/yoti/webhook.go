package yoti

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"net/http"
	"time"

	"github.com/caddy-agegate/agegate/gate/provider/internal/webhook"
)

// publishedKey is from https://developers.yoti.com/age-verification/notifications.
const publishedKey = `-----BEGIN PUBLIC KEY-----
MIIBojANBgkqhkiG9w0BAQEFAAOCAY8AMIIBigKCAYEAune8+8vPz/pQD6IzdWvX
Q66nh/RcywopCI01Wjo6i7vlH2iVOP1oCkgbObe12iMmVXKRiXgMNT6aXIGe6Ggw
dodzAmt3vT1fmrgub7Of6MgJ56ri2uH1O54DTjbnEbEcLXX13teOusZavntrkNpp
x1c8L0Ol41mRvImJeMHM6I16rLhqB/w1m7USMvof/K6GaP+VmmciZTPyZ6IsXxvB
k0ZoqWqrt2xENlg4O6LXMo7eHEiG+edm9uDpbZK1RhiCd6hyDZ/t4bBQNg4misFF
WezQSiUlPwBLRg1AJ3CNrtBzs49BZ30U7WSPUS0Gsq1lhhDtUtJUt4CdkDAfkVY6
2C6aaqKV940GcPFN7MjOeFus3VNJE3zyHVLT8DStuLMXHY+gQBGFOyxN6heZbm7a
Sl9fi7VXlDTlv1jpk4DFMQYF2fpAyomm95GavhllJnDxC2t8ebu0O23B88hPGI3K
kyLtPA8ie6UNmwNqLYpOEN/pwayYw75FcENBDxnWhoe9AgMBAAE=
-----END PUBLIC KEY-----
`

func parseKey(text string) (*rsa.PublicKey, error) {
	if block, _ := pem.Decode(bytes.TrimLeft([]byte(text), "\ufeff \t")); block != nil {
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes)
		if key, ok := parsed.(*rsa.PublicKey); ok {
			return key, nil
		}
	}
	return nil, errors.New("webhook_key is not an RSA public key in PEM; remove it to use Yoti's published key")
}

// Notified implements [provider.Notifier]. Yoti repeats a webhook until it is
// acknowledged, so an old one is not refused.
func (p *Provider) Notified(_ http.Header, body []byte, _ time.Time) (string, error) {
	var event struct {
		SessionKey string `json:"session_key"`
		Signature  []byte `json:"signature"`
	}
	if err := webhook.Decode(body, &event); err != nil {
		return "", err
	}
	signed, err := signedPart(body)
	if err != nil {
		return "", webhook.ErrBody
	}
	digest := sha256.Sum256(signed)
	if rsa.VerifyPSS(p.webhookKey, crypto.SHA256, digest[:], event.Signature, nil) != nil {
		return "", webhook.ErrSignature
	}
	return event.SessionKey, nil
}

// signedPart returns the body's fields in their order, but for the two that are
// not signed, and with no white space, even inside strings.
func signedPart(body []byte) ([]byte, error) {
	d := json.NewDecoder(bytes.NewReader(body))
	if token, err := d.Token(); err != nil || token != json.Delim('{') {
		return nil, webhook.ErrBody
	}
	var fields [][]byte
	for d.More() {
		start := d.InputOffset()
		name, err := d.Token()
		if err != nil {
			return nil, err
		}
		if err := d.Decode(new(json.RawMessage)); err != nil {
			return nil, err
		}
		if name != "signature" && name != "sequence_number" {
			field := bytes.Join(bytes.Fields(body[start:d.InputOffset()]), nil)
			fields = append(fields, bytes.TrimPrefix(field, []byte(",")))
		}
	}
	return []byte("{" + string(bytes.Join(fields, []byte(","))) + "}"), nil
}
