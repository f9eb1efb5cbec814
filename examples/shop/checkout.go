package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"strings"
)

// An answer is the part of the gate's reply that this shop uses.
type answer struct {
	Decision  string `json:"decision"`
	Message   string `json:"message"`
	VerifyURL string `json:"verify_url"`
}

// checkout accepts an order only if the gate allows it.
func (s *shop) checkout(w http.ResponseWriter, r *http.Request) {
	page := s.newPage(r, "cart")
	if len(page.Cart) == 0 {
		http.Redirect(w, r, "/cart", http.StatusSeeOther)
		return
	}
	a, err := s.decide(r, page.Cart, page.ShipTo)
	switch {
	case err != nil:
		log.Print("asking the gate: ", err)
		a = answer{Message: "We cannot take orders just now. Please try again."}
	case a.Decision == "allow":
		saveCart(w, nil)
		page.Name, page.Cart = "ordered", nil
	}
	page.Answer = a
	page.render(w)
}

// decide asks the gate about an order. Handles are enough for the items, since
// the gate finds their tags in the catalog.
func (s *shop) decide(r *http.Request, c cart, shipTo string) (a answer, err error) {
	type item struct {
		Handle string `json:"handle"`
	}
	var order struct {
		Address struct {
			Country string `json:"countryCode"`
			Region  string `json:"regionCode"`
		} `json:"shippingAddress"`
		Cart struct {
			Total string `json:"total"`
			Items []item `json:"items"`
		} `json:"cart"`
		Token  string `json:"token"`
		Return string `json:"return"`
	}
	order.Address.Country, order.Address.Region, _ = strings.Cut(shipTo, "-")
	order.Cart.Total, order.Return = c.Total(), "/cart"
	for _, p := range c {
		order.Cart.Items = append(order.Cart.Items, item{p.Handle})
	}
	if pass, err := r.Cookie("age_gate"); err == nil {
		order.Token = pass.Value
	}

	body, err := json.Marshal(order)
	if err != nil {
		return a, err
	}
	req, err := http.NewRequestWithContext(r.Context(), http.MethodPost, s.gate+"/.age-gate/api/decide", bytes.NewReader(body))
	if err != nil {
		return a, err
	}
	req.Header.Set("Authorization", "Bearer "+s.key)
	req.Header.Set("Content-Type", "application/json")
	resp, err := s.client.Do(req)
	if err != nil {
		return a, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		cause, _ := io.ReadAll(io.LimitReader(resp.Body, 1024))
		return a, fmt.Errorf("%s: %s", resp.Status, cause)
	}
	err = json.NewDecoder(resp.Body).Decode(&a)
	return a, err
}
