// Package e2e holds the tests that drive the built server and a real browser.
package e2e
