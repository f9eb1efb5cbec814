package caddymodule

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/caddyserver/caddy/v2"
	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/caddymodule/internal/option"
	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/internal/live"
)

const geoSources = "embedded, dbip, mmdb, geofeed, cloudflare, cloudfront, header or fixed"

func (p *Policy) loadLocator(res *resources) (l geo.Locator, err error) {
	switch p.GeoCombine {
	case "", "first":
	case "strictest":
		l.All = true
	default:
		return l, fmt.Errorf("geo_combine %q: use first or strictest", p.GeoCombine)
	}
	configured := p.Geo
	if len(configured) == 0 {
		configured = []Geo{{Source: "embedded"}}
	}
	for _, g := range configured {
		sources, err := g.load(res)
		if err != nil {
			return l, fmt.Errorf("geo %s: %w", g.Source, err)
		}
		l.Sources = append(l.Sources, sources...)
	}
	return l, nil
}

func (g *Geo) load(res *resources) ([]geo.Source, error) {
	var source geo.Source
	var err error
	switch g.Source {
	case "mmdb":
		return g.loadFiles(res, geo.MaxMMDBSize, geo.ParseMMDB)
	case "geofeed":
		return g.loadFiles(res, geo.MaxGeofeedSize, geo.ParseGeofeed)
	case "embedded":
		source, err = geo.Embedded()
	case "dbip":
		source, err = res.dbip(g.BaseURL)
	case "cloudflare":
		source = geo.Cloudflare()
	case "cloudfront":
		source = geo.CloudFront()
	case "header":
		if g.CountryHeader == "" {
			return nil, errors.New("name the header that holds the country")
		}
		source = geo.Header(g.CountryHeader, g.SubdivisionHeader)
	case "fixed":
		var code string
		var location geo.Location
		if code, err = option.Expand("location", g.Location); err == nil {
			location, err = geo.Parse(code)
		}
		source = geo.Fixed(location)
	default:
		err = errors.New("unknown source; use " + geoSources)
	}
	return []geo.Source{source}, err
}

func (g *Geo) loadFiles(res *resources, limit int64, parse func(string, []byte) (geo.Source, error)) ([]geo.Source, error) {
	if len(g.Files) == 0 {
		return nil, errors.New("name a file")
	}
	var sources []geo.Source
	for _, path := range g.Files {
		file, err := openShared(res, g.Source, path, limit, parse, func(s geo.Source) string {
			if date := s.Info().Date; !date.IsZero() {
				return "data of " + date.Format(time.DateOnly)
			}
			return "new locations"
		})
		if err != nil {
			return nil, err
		}
		sources = append(sources, liveSource{file})
	}
	return sources, nil
}

// A liveSource is whatever its file last held.
type liveSource struct{ file *live.File[geo.Source] }

func (s liveSource) Locate(q geo.Query) geo.Answer  { return s.file.Get().Locate(q) }
func (s liveSource) Subdivides(l geo.Location) bool { return s.file.Get().Subdivides(l) }
func (s liveSource) Info() geo.Info                 { return s.file.Get().Info() }

// dbip returns the one downloader that all of a configuration's sites share.
func (res *resources) dbip(baseURL string) (geo.Source, error) {
	return share(res, "dbip "+baseURL, func() (geo.Source, error) {
		source, err := geo.NewDBIP(geo.DBIPConfig{
			Dir:     filepath.Join(dataDir(), "dbip"),
			BaseURL: baseURL,
			Report: func(o geo.DBIPOutcome) {
				if o.Updated {
					res.log.Info("location data updated", zap.Time("date", o.Date))
				}
				if o.Err != nil && !errors.Is(o.Err, context.Canceled) {
					metrics.failedReloads.WithLabelValues("dbip").Inc()
					res.log.Error("location data was not updated; the last good data stays in use",
						zap.Error(o.Err), zap.Duration("next_try", o.Next))
				}
			},
		})
		if err != nil {
			return nil, err
		}
		res.tasks = append(res.tasks, source.Run)
		return source, nil
	})
}

// dataDir is the gate's part of Caddy's data folder.
func dataDir() string { return filepath.Join(caddy.AppDataDir(), "age_gate") }

// stale reports whether location data is old enough to misplace many visitors.
func stale(info geo.Info, now time.Time) bool {
	return !info.Date.IsZero() && info.Date.AddDate(0, 6, 0).Before(now)
}
