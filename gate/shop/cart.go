package shop

import (
	"cmp"
	"slices"

	"github.com/shopspring/decimal"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/shop/internal/loose"
)

// tokenAttribute is the cart attribute in which a guest's token may travel.
const tokenAttribute = "vh_idv_token"

type cart struct {
	total *decimal.Decimal // nil if not given
	items []*entry
	token string
}

func readCart(v *loose.Value) (*cart, error) {
	if v.IsNull() {
		return nil, nil
	}
	f, err := v.Fields("total", "items", "attributes")
	if err != nil {
		return nil, err
	}
	total, items, attributes := &f[0], &f[1], &f[2]
	c := new(cart)
	if !total.IsNull() {
		text, err := total.Text()
		if err != nil {
			return nil, err
		}
		amount, err := parseAmount(text)
		if err != nil {
			return nil, total.Errorf("%v", err)
		}
		c.total = &amount
	}
	if c.token, err = readToken(attributes); err != nil {
		return nil, err
	}
	if items.IsNull() {
		// Under another name, the items would make a cart that needs nothing.
		return c, v.Each(func(other *loose.Value) error {
			if (other.IsList() || other.IsObject()) && !other.IsBlank() && other.Name() != attributes.Name() {
				return items.Errorf("is missing, and %s is not read in its place", other.Path())
			}
			return nil
		})
	}
	return c, items.List(func(v *loose.Value) error {
		item, err := readItem(v)
		c.items = append(c.items, item)
		return err
	})
}

// readToken finds the token in an object of attributes or a list of {key, value}.
func readToken(attributes *loose.Value) (token string, err error) {
	err = attributes.Each(func(v *loose.Value) (err error) {
		name := v.Name()
		if attributes.IsList() && v.IsObject() {
			f, err := v.Fields("key", "name", "value")
			if err != nil {
				return err
			}
			key, _ := f[0].Text()
			name, _ = f[1].Text()
			name, v = cmp.Or(key, name), &f[2]
		}
		if name == tokenAttribute {
			token, err = v.Text()
		}
		return err
	})
	return token, err
}

func readItem(v *loose.Value) (*entry, error) {
	f, err := v.Fields("handle", "tags", "metafields", "collections")
	if err != nil {
		return nil, err
	}
	handle, err := f[0].Text()
	if err != nil {
		return nil, err
	}
	item := &entry{handle: foldHandle(handle), bare: !f[1].Written() && !f[2].Written() && !f[3].Written()}
	if item.bare && item.handle == "" {
		return nil, v.Errorf("says nothing of the product; give its handle, tags, metafields or collections")
	}
	if err := item.readMarks(&f[1], &f[2]); err != nil {
		return nil, err
	}
	return item, f[3].List(func(v *loose.Value) error {
		collection, err := readItemCollection(v)
		item.collections = append(item.collections, collection)
		return err
	})
}

// readItemCollection reads a collection, or just its handle.
func readItemCollection(v *loose.Value) (*entry, error) {
	if !v.IsObject() {
		handle, err := v.Text()
		return &entry{handle: foldHandle(handle)}, err
	}
	f, err := v.Fields("handle", "tags", "metafields")
	if err != nil {
		return nil, err
	}
	handle, err := f[0].Text()
	if err != nil {
		return nil, err
	}
	collection := &entry{handle: foldHandle(handle)}
	return collection, collection.readMarks(&f[1], &f[2])
}

// cartLevel returns the level that a cart needs, or 0.
func (s *Shop) cartLevel(c *cart, catalog *Catalog) (level pass.Level) {
	if s.threshold != nil {
		// Without a total, nothing shows that the cart is under the threshold.
		if c.total == nil && len(c.items) > 0 || c.total != nil && c.total.GreaterThan(*s.threshold) {
			return pass.Identity
		}
	}
	for _, item := range c.items {
		// The catalog can add to what the request says, but never take away.
		level = max(level, s.itemLevel(item), s.itemLevel(catalog.complete(item)))
	}
	return level
}

func (s *Shop) itemLevel(item *entry) (level pass.Level) {
	identity := false
	if s.detect != TagsOnly {
		if slices.ContainsFunc(item.collections, func(c *entry) bool { return c.identity }) {
			return pass.Identity
		}
		if item.level != 0 {
			return item.level
		}
		identity = item.identity
	}
	if s.detect != MetafieldsOnly {
		identity = identity || hasTag(item.tags, identityTag)
		if hasTag(item.tags, ageTag) && (s.mode == Simple || slices.Contains(s.checks, pass.Age)) {
			level = pass.Age
		}
	}
	switch {
	case identity && s.mode == Simple:
		return max(level, s.minLevel)
	case identity && slices.Contains(s.checks, pass.Identity):
		return pass.Identity
	}
	return level
}

// complete returns the item with what it leaves blank taken from the catalog.
func (c *Catalog) complete(item *entry) *entry {
	if c == nil {
		return item
	}
	full := &entry{tags: item.tags, metafields: item.metafields}
	for _, collection := range item.collections {
		full.collections = append(full.collections, cmp.Or(c.collections[collection.handle], collection))
	}
	if listed := c.products[item.handle]; listed != nil {
		full.tags = orDefault(full.tags, listed.tags...)
		full.metafields = cmp.Or(full.metafields, listed.metafields)
		full.collections = orDefault(full.collections, listed.collections...)
	}
	return full
}

// unknownItems returns the handles of which neither the request nor the catalog
// says anything.
func (c *cart) unknownItems(catalog *Catalog) (handles []string) {
	for _, item := range c.items {
		if item.bare && (catalog == nil || catalog.products[item.handle] == nil) {
			handles = append(handles, item.handle)
		}
	}
	slices.Sort(handles)
	return slices.Compact(handles)
}
