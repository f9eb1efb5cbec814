// Package production tests the built server as it is deployed: several nodes on
// one Redis, under faults, behind a cache, beside other handlers, and watched.
package production
