package wallet

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/url"
	"strings"

	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/provider/wallet/internal/mdoc"
)

const (
	stateVersion = 1
	queryID      = "proof_of_age"
)

var b64 = base64.RawURLEncoding

// A state is kept in the session as a version byte and JSON.
type state struct {
	Nonce          string `json:"nonce"`
	EncryptionInfo string `json:"encryption_info"`
	Key            []byte `json:"key"`
}

func (s state) encode() []byte { return append([]byte{stateVersion}, marshal(s)...) }

func decodeState(data []byte) (s state, err error) {
	if len(data) == 0 || data[0] != stateVersion || json.Unmarshal(data[1:], &s) != nil {
		return s, errors.New("the session was not started by this version of the wallet provider")
	}
	return s, nil
}

// marshal takes only structs of strings and bytes, which cannot fail.
func marshal(value any) []byte {
	data, _ := json.Marshal(value)
	return data
}

func newSession(c provider.Check) (provider.Session, error) {
	if _, err := origin(c); err != nil {
		return provider.Session{}, err
	}
	key, err := ecdh.P256().GenerateKey(rand.Reader)
	if err != nil {
		return provider.Session{}, err
	}
	nonce := make([]byte, 16)
	_, _ = rand.Read(nonce) // never fails
	s := state{Nonce: rand.Text(), EncryptionInfo: b64.EncodeToString(mdoc.EncryptionInfo(nonce, key.PublicKey())), Key: key.Bytes()}
	return provider.Session{URL: link(c, s), Digital: digitalRequest(c, s), State: s.encode()}, nil
}

func responseURI(c provider.Check) string { return c.CallbackURL + "/" + c.Reference }

func clientID(c provider.Check) string { return "redirect_uri:" + responseURI(c) }

// origin is the callback's, written as a browser writes it.
func origin(c provider.Check) (string, error) {
	u, err := url.Parse(c.CallbackURL)
	if err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" {
		return "", errors.New("the callback URL is not absolute")
	}
	usualPort := ":443"
	if u.Scheme == "http" {
		usualPort = ":80"
	}
	return u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), usualPort), nil
}

// link is an unsigned OpenID4VP request.
func link(c provider.Check, s state) string {
	return "av://?" + url.Values{
		"response_type": {"vp_token"},
		"response_mode": {"direct_post"},
		"client_id":     {clientID(c)},
		"response_uri":  {responseURI(c)},
		"dcql_query":    {query(wanted(c))},
		"nonce":         {s.Nonce},
		"state":         {c.Reference},
	}.Encode()
}

// query asks, in DCQL, for the first of the elements that the wallet has.
func query(elements []string) string {
	type claim struct {
		ID   string   `json:"id,omitempty"`
		Path []string `json:"path"`
	}
	type credential struct {
		ID        string            `json:"id"`
		Format    string            `json:"format"`
		Meta      map[string]string `json:"meta"`
		Claims    []claim           `json:"claims"`
		ClaimSets [][]string        `json:"claim_sets,omitempty"`
	}
	q := credential{ID: queryID, Format: "mso_mdoc", Meta: map[string]string{"doctype_value": docType}}
	for i, name := range elements {
		q.Claims = append(q.Claims, claim{Path: []string{docType, name}})
		if len(elements) > 1 {
			q.Claims[i].ID = string(rune('a' + i)) // short, for the QR code
			q.ClaimSets = append(q.ClaimSets, []string{q.Claims[i].ID})
		}
	}
	return string(marshal(map[string][]credential{"credentials": {q}}))
}

func digitalRequest(c provider.Check, s state) json.RawMessage {
	return marshal(struct {
		Protocol string            `json:"protocol"`
		Data     map[string]string `json:"data"`
	}{"org-iso-mdoc", map[string]string{
		"deviceRequest":  b64.EncodeToString(mdoc.DeviceRequest(docType, docType, wanted(c))),
		"encryptionInfo": s.EncryptionInfo,
	}})
}

// readResponse returns the DeviceResponse in a form, and the transcript that it
// must have signed. That is built from the stored request alone.
func readResponse(c provider.Check, session provider.Session, values url.Values) ([]byte, mdoc.Transcript, error) {
	s, err := decodeState(session.State)
	switch {
	case err != nil:
		return nil, nil, err
	case len(values["vp_token"])+len(values["digital"]) != 1:
		return nil, nil, errors.New("the request must carry one vp_token or one digital")
	case values.Has("digital"):
		return readDigital(c, s, []byte(values.Get("digital")))
	}
	var token map[string][]string
	if json.Unmarshal([]byte(values.Get("vp_token")), &token) != nil || len(token) != 1 || len(token[queryID]) != 1 {
		return nil, nil, errors.New("vp_token must be a JSON object with one presentation under " + queryID)
	}
	response, err := decodeBase64(token[queryID][0])
	return response, mdoc.LinkTranscript(clientID(c), s.Nonce, responseURI(c)), err
}

func readDigital(c provider.Check, s state, text []byte) ([]byte, mdoc.Transcript, error) {
	var inner string // some browsers hand the data over as JSON text
	if json.Unmarshal(text, &inner) == nil {
		text = []byte(inner)
	}
	var data struct {
		Response string `json:"response"`
	}
	if json.Unmarshal(text, &data) != nil || data.Response == "" {
		return nil, nil, errors.New("digital must be a JSON object with a response")
	}
	encrypted, err := decodeBase64(data.Response)
	if err != nil {
		return nil, nil, err
	}
	site, err := origin(c)
	if err != nil {
		return nil, nil, err
	}
	key, err := ecdh.P256().NewPrivateKey(s.Key)
	if err != nil {
		return nil, nil, err
	}
	transcript := mdoc.DigitalTranscript(s.EncryptionInfo, site)
	response, err := mdoc.Decrypt(encrypted, key, transcript)
	return response, transcript, err
}

func decodeBase64(text string) ([]byte, error) {
	data, err := b64.DecodeString(strings.TrimRight(text, "="))
	if err != nil {
		return nil, errors.New("the response is not base64url")
	}
	return data, nil
}
