package wallet

import (
	"errors"
	"fmt"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/provider/wallet/internal/mdoc"
)

const (
	highestThreshold = 99 // an element's name has two digits

	cborFalse = "\xf4"
	cborTrue  = "\xf5"
)

func elementName(age int) string { return fmt.Sprintf("age_over_%02d", age) }

// wanted names the elements to ask for, best first. Wallets match names
// literally and only 18 is always issued, so a rare age comes with the next
// common one above it.
func wanted(c provider.Check) []string {
	switch {
	case c.Level == pass.Human:
		return []string{elementName(18)}
	case c.MinAge < 18:
		return []string{elementName(c.MinAge), elementName(18)}
	case c.MinAge > 18 && c.MinAge < 21:
		return []string{elementName(c.MinAge), elementName(21)}
	}
	return []string{elementName(c.MinAge)}
}

// readAge goes by every threshold that the issuer signed, asked for or not.
func readAge(c provider.Check, elements mdoc.Elements) (provider.Result, error) {
	const none = highestThreshold + 1
	reached, missed := 0, none // the highest true and the lowest false
	for age := 1; age <= highestThreshold; age++ {
		value, ok := elements[docType][elementName(age)]
		switch {
		case !ok:
		case string(value) == cborTrue:
			reached = age
		case string(value) == cborFalse:
			missed = min(missed, age)
		default:
			return provider.Result{}, errors.New("an age is neither true nor false")
		}
	}
	switch {
	case reached == 0 && missed == none:
		return provider.Result{}, errors.New("the issuer signed no age in the namespace that was asked for")
	case missed < reached:
		return provider.Result{}, errors.New("the ages contradict each other")
	case reached > 0 && reached >= c.MinAge:
		return provider.Result{Status: provider.Complete, Level: pass.Age, Tier: pass.Document, AtLeast: reached}, nil
	case c.Level == pass.Human: // a child is a person too
		return provider.Result{Status: provider.Complete, Level: pass.Human, Tier: pass.Document}, nil
	case missed <= c.MinAge:
		return provider.Result{Status: provider.TooYoung}, nil
	}
	// Genuine, but it settles nothing: "under 18" when the minimum is 16, say.
	return provider.Result{Status: provider.Failed}, nil
}
