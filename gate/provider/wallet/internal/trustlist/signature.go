package trustlist

import (
	"bytes"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"errors"
	"fmt"
	"hash"
	"slices"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"
	"github.com/russellhaering/goxmldsig/etreeutils"
)

var digests = map[string]func() hash.Hash{
	"http://www.w3.org/2001/04/xmlenc#sha256":       sha256.New,
	"http://www.w3.org/2001/04/xmldsig-more#sha384": sha512.New384,
	"http://www.w3.org/2001/04/xmlenc#sha512":       sha512.New,
}

// verify returns the signed content, parsed afresh from the bytes that were hashed.
func verify(data []byte, signers []string, now time.Time) (*etree.Element, *x509.Certificate, error) {
	doc := etree.NewDocument()
	doc.ReadSettings.MaxDepth = 64
	if err := doc.ReadFromBytes(data); err != nil || doc.Root() == nil {
		return nil, nil, errors.New("it is not XML")
	}
	root := doc.Root()
	signatures := root.SelectElements("Signature")
	if len(signatures) != 1 {
		return nil, nil, errors.New("it must have exactly one signature")
	}
	signature := signatures[0]
	signer, err := parseCertificate(text(signature, "KeyInfo/X509Data/X509Certificate"))
	if err != nil {
		return nil, nil, errors.New("its signature has no readable certificate")
	}
	if pin := fmt.Sprintf("%x", sha256.Sum256(signer.Raw)); !slices.Contains(signers, pin) {
		return nil, nil, fmt.Errorf("its signer, %s, is not pinned; if the list's publisher confirms it, add it to signers", pin)
	}

	// The library looks at 1,000 elements before it gives up on finding the
	// signature, which a list of twenty issuers exceeds. An enveloped signature
	// does not cover its own place, so it can move to the front.
	root.RemoveChild(signature)
	root.InsertChildAt(0, signature)

	validator := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{signer}})
	validator.Clock = dsig.NewFakeClockAt(now)
	signed, err := validator.Validate(root)
	if err == nil {
		err = verifyProperties(signature)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("its signature does not verify: %w", err)
	}
	return signed, signer, nil
}

// verifyProperties checks the references to XAdES properties, which the
// library passes over.
func verifyProperties(signature *etree.Element) error {
	for _, ref := range signature.FindElements("SignedInfo/Reference[@Type='http://uri.etsi.org/01903#SignedProperties']") {
		properties := signature.FindElement("Object/QualifyingProperties/SignedProperties")
		method := ref.SelectElement("DigestMethod")
		if properties == nil || method == nil || digests[method.SelectAttrValue("Algorithm", "")] == nil {
			return errors.New("the signed properties are missing, or their digest is of an unknown kind")
		}
		scope, err := etreeutils.NSBuildParentContext(properties)
		if err != nil {
			return err
		}
		detached, err := etreeutils.NSDetatch(scope, properties)
		if err != nil {
			return err
		}
		canonical, err := dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("").Canonicalize(detached)
		if err != nil {
			return err
		}
		h := digests[method.SelectAttrValue("Algorithm", "")]()
		h.Write(canonical)
		if want, _ := decodeBase64(text(ref, "DigestValue")); !bytes.Equal(h.Sum(nil), want) {
			return errors.New("the signed properties were changed")
		}
	}
	return nil
}
