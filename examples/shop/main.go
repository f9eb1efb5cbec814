// Command shop is a small shop to put behind the gate. All that it does about
// age is in checkout.go and in the data-age-gate attributes of shop.html.
package main

import (
	"cmp"
	_ "embed"
	"encoding/json"
	"flag"
	"fmt"
	"html/template"
	"log"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"
)

var (
	//go:embed catalog.json
	catalog []byte

	//go:embed shop.html
	markup string

	pages = template.Must(template.New("").Parse(markup))
)

type shop struct {
	Products  []product
	gate, key string
	client    http.Client
}

type product struct {
	Handle, Title string
	Cents         int
	Tags          []string
}

func (p product) Price() string { return cart{p}.Total() }

func (p product) Restricted() bool { return slices.Contains(p.Tags, "age-restricted") }

type cart []product

func (c cart) Total() string {
	cents := 0
	for _, p := range c {
		cents += p.Cents
	}
	return fmt.Sprintf("%d.%02d", cents/100, cents%100)
}

func main() {
	s := &shop{key: os.Getenv("SHOP_KEY"), client: http.Client{Timeout: 10 * time.Second}}
	listen := flag.String("listen", "127.0.0.1:8081", "where the shop listens")
	flag.StringVar(&s.gate, "gate", "http://localhost:8080", "the address that shoppers use")
	flag.Parse()
	if err := json.Unmarshal(catalog, s); err != nil {
		log.Fatal("catalog.json: ", err)
	}

	mux := http.NewServeMux()
	for pattern, name := range map[string]string{"GET /{$}": "home", "GET /cart": "cart", "GET /contact": "contact"} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) { s.newPage(r, name).render(w) })
	}
	mux.HandleFunc("GET /products/{handle}", s.showProduct)
	mux.HandleFunc("POST /cart", s.changeCart)
	mux.HandleFunc("POST /checkout", s.checkout)
	mux.HandleFunc("POST /contact", s.contact)
	server := http.Server{Addr: *listen, Handler: http.NewCrossOriginProtection().Handler(mux), ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}

// find returns the products of those handles that exist.
func (s *shop) find(handles ...string) (found cart) {
	for _, handle := range handles {
		if i := slices.IndexFunc(s.Products, func(p product) bool { return p.Handle == handle }); i >= 0 {
			found = append(found, s.Products[i])
		}
	}
	return found
}

func (s *shop) showProduct(w http.ResponseWriter, r *http.Request) {
	page := s.newPage(r, "product")
	if page.Products = s.find(r.PathValue("handle")); page.Products == nil {
		http.NotFound(w, r)
		return
	}
	page.render(w)
}

func (s *shop) changeCart(w http.ResponseWriter, r *http.Request) {
	c := slices.Concat(s.newPage(r, "").Cart, s.find(r.FormValue("add")))
	saveCart(w, slices.DeleteFunc(c, func(p product) bool { return p.Handle == r.FormValue("remove") }))
	http.Redirect(w, r, "/cart", http.StatusSeeOther)
}

func saveCart(w http.ResponseWriter, c cart) {
	var handles []string
	for _, p := range c {
		handles = append(handles, p.Handle)
	}
	http.SetCookie(w, &http.Cookie{Name: "cart", Value: strings.Join(handles, "."), Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode})
}

// contact takes a message only from somebody who has passed a check of any level.
func (s *shop) contact(w http.ResponseWriter, r *http.Request) {
	page := s.newPage(r, "thanks")
	if page.Level == "" {
		page.Name, page.Answer.Message = "contact", "Please confirm that you are a real person."
	}
	page.render(w)
}

type page struct {
	Name     string
	Products []product
	Cart     cart
	ShipTo   string
	Answer   answer

	// Level is what the gate says that the visitor has proved.
	Level string
}

func (s *shop) newPage(r *http.Request, name string) *page {
	p := &page{Name: name, Products: s.Products, ShipTo: cmp.Or(r.FormValue("to"), "US-CA"), Level: r.Header.Get("Age-Gate-Level")}
	if c, err := r.Cookie("cart"); err == nil {
		p.Cart = s.find(strings.Split(c.Value, ".")...)
	}
	return p
}

func (p *page) render(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	if err := pages.Execute(w, p); err != nil {
		log.Print(err)
	}
}
