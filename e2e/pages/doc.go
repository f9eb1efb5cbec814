// Package pages tests the visitor's pages in Chromium, against the built server.
//
// AGEGATE_SCREENSHOTS names a folder for a picture of every state, and
// AGEGATE_LANGUAGE the language in which the states are visited.
package pages
