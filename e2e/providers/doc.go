// Package providers tests each provider, and wallets, through the built server.
package providers
