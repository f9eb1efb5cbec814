package redis

import (
	"reflect"
	"strings"
	"testing"
)

func TestURLForms(t *testing.T) {
	for url, want := range map[string]target{
		"redis://cache\n":                      {addrs: []string{"cache:6379"}},
		"REDIS://me:a%2Fb+c@[::1]/3?prefix=eu": {addrs: []string{"[::1]:6379"}, username: "me", password: "a/b+c", db: 3, prefix: "eu"},
		"rediss://:a@b@cache:7000?ca=/ca.pem":  {addrs: []string{"cache:7000"}, password: "a@b", tls: true, ca: "/ca.pem"},
		"unix://:pw@/run/r.sock?db=2":          {addrs: []string{"/run/r.sock"}, network: "unix", password: "pw", db: 2},
		"redis+sentinel://a,b:1/main/4?sentinel_password=x+y": {
			topology: sentinel, addrs: []string{"a:26379", "b:1"}, master: "main", db: 4, sentinelPassword: "x+y"},
		"rediss+cluster://a:1,[::1]:2,c/?server_name=r": {
			topology: cluster, addrs: []string{"a:1", "[::1]:2", "c:6379"}, tls: true, serverName: "r"},
	} {
		if want.network == "" {
			want.network = "tcp"
		}
		if want.prefix == "" {
			want.prefix = "agegate"
		}
		if got, err := parseURL(url); err != nil || !reflect.DeepEqual(*got, want) {
			t.Errorf("%q: %+v, %v", url, got, err)
		}
	}
}

func TestABadURLNamesTheMendButNotThePassword(t *testing.T) {
	for url, want := range map[string]string{
		"":                                   "must start with",
		":SECRET@cache:6379":                 "must start with",
		"redis://":                           "host:port",
		"redis://:SECRET/x@cache":            "%2F",
		"redis://me:1/SECRET@cache":          "%2F",
		"redis://me:1?SECRET@cache":          "unknown option",
		"redis://me:1#SECRET@cache":          "%23",
		"redis://:SECRET%zz@cache":           "%25",
		"redis://SECRET@cache":               ":password@",
		"redis://:SECRET@cache:70000":        "host:port",
		"redis://:SECRET@a,b":                "redis+cluster://",
		"redis://:SECRET@a?ca=/ca.pem":       "takes prefix",
		"rediss://:SECRET@a?cert=/c.pem":     "both cert and key",
		"rediss://:SECRET@a?ca=":             "one value",
		"redis+sentinel://:SECRET@a":         "name the master",
		"redis+cluster://:SECRET@a/1":        "only database 0",
		"unix://:SECRET@relative/redis.sock": "absolute path",
	} {
		if _, err := parseURL(url); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q: %v; want %q", url, err, want)
		}
	}
}
