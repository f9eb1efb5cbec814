// Package shop tests shops through the built server.
package shop
