// Package trustlist reads the EU's signed list of proof-of-age issuers
// (ETSI TS 119 612).
package trustlist

import (
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/beevik/etree"
)

const namespace = "http://uri.etsi.org/02231/v2#"

// A List is a list whose signature was good.
type List struct {
	Sequence uint64

	// Expires is when the next list is due or the signer's certificate ends,
	// whichever is first. It is zero for a list that has been closed.
	Expires time.Time

	// Anchors are the certificates of the recognised issuers.
	Anchors []*x509.Certificate
}

// Parse verifies and reads a list. Signers are SHA-256 fingerprints in
// lower-case hex. The caller checks Expires.
func Parse(data []byte, signers []string, now time.Time) (*List, error) {
	root, signer, err := verify(data, signers, now)
	if err != nil {
		return nil, err
	}
	if root.Tag != "TrustServiceStatusList" || root.NamespaceURI() != namespace ||
		!is(text(root, "SchemeInformation/TSLType"), "tsl-type") {
		return nil, errors.New("it is not a list of age verification issuers")
	}
	list := &List{}
	if list.Sequence, err = strconv.ParseUint(text(root, "SchemeInformation/TSLSequenceNumber"), 10, 64); err != nil {
		return nil, errors.New("it has no sequence number")
	}
	if next := text(root, "SchemeInformation/NextUpdate/dateTime"); next != "" {
		if list.Expires, err = time.Parse(time.RFC3339, next); err != nil {
			return nil, fmt.Errorf("its NextUpdate: %w", err)
		}
	}
	if signer.NotAfter.Before(list.Expires) {
		list.Expires = signer.NotAfter
	}
	for _, service := range root.FindElements("TrustServiceProviderList/TrustServiceProvider/TSPServices/TSPService/ServiceInformation") {
		if !is(text(service, "ServiceTypeIdentifier"), "service-type/paa") || !is(text(service, "ServiceStatus"), "service-status/recognized") {
			continue
		}
		for _, el := range service.FindElements("ServiceDigitalIdentity/DigitalId/X509Certificate") {
			// One unreadable entry must not keep the list's withdrawals from applying.
			if cert, err := parseCertificate(el.Text()); err == nil {
				list.Anchors = append(list.Anchors, cert)
			}
		}
	}
	return list, nil
}

// is compares one of the scheme's URIs, which the test list spells with https.
func is(uri, name string) bool {
	const base = "://trust.tech.ec.europa.eu/lists/age-verification/"
	return uri == "http"+base+name || uri == "https"+base+name
}

func text(parent *etree.Element, path string) string {
	if el := parent.FindElement(path); el != nil {
		return strings.TrimSpace(el.Text())
	}
	return ""
}

func decodeBase64(text string) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), ""))
}

func parseCertificate(text string) (*x509.Certificate, error) {
	der, err := decodeBase64(text)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}
