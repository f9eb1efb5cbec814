package redis

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/caddy-agegate/agegate/internal/textfile"
)

const (
	maxPEM = 4 << 20

	// A password with a stray character spills into the other parts of a URL, so
	// no error here quotes any part.
	escapeHint = "; in a password, write / ? # @ and % as %2F %3F %23 %40 and %25"
)

type topology uint8

const (
	single topology = iota
	sentinel
	cluster
)

// A target is what a URL says.
type target struct {
	topology topology
	network  string
	addrs    []string
	master   string
	db       int
	prefix   string

	username, password                 string
	sentinelUsername, sentinelPassword string

	tls                       bool
	ca, cert, key, serverName string
}

func parseURL(raw string) (*target, error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(raw), "://")
	t := &target{network: "tcp", prefix: "agegate"}
	port := "6379"
	switch scheme = strings.ToLower(scheme); scheme {
	case "redis", "rediss":
	case "redis+sentinel", "rediss+sentinel":
		t.topology, port = sentinel, "26379"
	case "redis+cluster", "rediss+cluster":
		t.topology = cluster
	case "unix":
		t.network = "unix"
	default:
		return nil, errors.New("it must start with redis://, redis+sentinel:// or redis+cluster:// (rediss in place of redis for TLS), or unix://")
	}
	t.tls = strings.HasPrefix(scheme, "rediss")

	// net/url cannot read a list of hosts, so that is taken out first.
	end := strings.IndexAny(rest+"/", "/?#")
	start := strings.LastIndex(rest[:end], "@") + 1
	u, err := url.Parse("redis://" + rest[:start] + "host" + rest[end:])
	if err != nil || strings.Contains(rest, "#") {
		return nil, errors.New("it is malformed" + escapeHint)
	}
	t.username = u.User.Username()
	t.password, _ = u.User.Password()
	if t.username != "" && t.password == "" {
		return nil, errors.New("it has a user but no password; write user:password@ or :password@")
	}
	if t.network == "unix" {
		if start != end || len(u.Path) < 2 {
			return nil, errors.New("a socket needs an absolute path, as in unix:///run/redis/redis.sock")
		}
		t.addrs = []string{u.Path}
	} else {
		if err := t.parseHosts(rest[start:end], port); err != nil {
			return nil, err
		}
		if err := t.parsePath(strings.Trim(u.Path, "/")); err != nil {
			return nil, err
		}
	}
	return t, t.parseQuery(u.RawQuery)
}

func (t *target) parseHosts(list, defaultPort string) error {
	for addr := range strings.SplitSeq(list, ",") {
		if strings.HasSuffix(addr, "]") || !strings.Contains(addr, ":") {
			addr += ":" + defaultPort
		}
		host, port, _ := net.SplitHostPort(addr)
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || host == "" || strings.Contains(host, " ") {
			return errors.New("each server must be written as host or host:port" + escapeHint)
		}
		t.addrs = append(t.addrs, addr)
	}
	if len(t.addrs) > 1 && t.topology == single {
		return errors.New("several servers need redis+sentinel:// or redis+cluster://")
	}
	return nil
}

func (t *target) parsePath(path string) error {
	if t.topology == sentinel {
		if t.master, path, _ = strings.Cut(path, "/"); t.master == "" {
			return errors.New("it must name the master, as in redis+sentinel://host1,host2/mymaster")
		}
	}
	return t.parseDB(path)
}

func (t *target) parseDB(number string) error {
	if number == "" {
		return nil
	}
	db, err := strconv.ParseUint(number, 10, 31)
	if err != nil {
		return errors.New("the database must be a number, such as 0" + escapeHint)
	}
	if db != 0 && t.topology == cluster {
		return errors.New("a cluster has only database 0; use ?prefix= to keep deployments apart")
	}
	t.db = int(db)
	return nil
}

func (t *target) parseQuery(query string) error {
	var db string
	options := map[string]*string{"prefix": &t.prefix}
	if t.network == "unix" {
		options["db"] = &db
	}
	if t.tls {
		options["ca"], options["cert"], options["key"], options["server_name"] = &t.ca, &t.cert, &t.key, &t.serverName
	}
	if t.topology == sentinel {
		options["sentinel_username"], options["sentinel_password"] = &t.sentinelUsername, &t.sentinelPassword
	}
	// A plus sign is itself, as it is in the other password.
	values, err := url.ParseQuery(strings.ReplaceAll(query, "+", "%2B"))
	if err != nil {
		return errors.New("its options are malformed" + escapeHint)
	}
	for name, given := range values {
		if options[name] == nil {
			return fmt.Errorf("it has an unknown option; this scheme takes %s", strings.Join(slices.Sorted(maps.Keys(options)), ", "))
		}
		if len(given) != 1 || given[0] == "" {
			return fmt.Errorf("the option %s needs exactly one value", name)
		}
		*options[name] = given[0]
	}
	if (t.cert == "") != (t.key == "") {
		return errors.New("a client certificate needs both cert and key")
	}
	return t.parseDB(db)
}

// dial reads the certificate files each time, so that renewed ones take effect.
func (t *target) dial(ctx context.Context, _, addr string) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: stepTimeout}
	if !t.tls {
		return dialer.DialContext(ctx, t.network, addr)
	}
	config := &tls.Config{ServerName: t.serverName}
	if t.ca != "" {
		ca, err := readPEM("ca", t.ca)
		if err != nil {
			return nil, err
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(ca) {
			return nil, fmt.Errorf("ca: %s holds no PEM certificate", t.ca)
		}
	}
	if t.cert != "" {
		cert, certErr := readPEM("cert", t.cert)
		key, keyErr := readPEM("key", t.key)
		if err := errors.Join(certErr, keyErr); err != nil {
			return nil, err
		}
		pair, err := tls.X509KeyPair(cert, key)
		if err != nil {
			return nil, fmt.Errorf("cert %s and key %s: %w", t.cert, t.key, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return (&tls.Dialer{NetDialer: dialer, Config: config}).DialContext(ctx, t.network, addr)
}

func readPEM(option, path string) ([]byte, error) {
	data, err := textfile.Read(path, maxPEM)
	if err == nil {
		data, err = textfile.Decode(data)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", option, err)
	}
	return data, nil
}
