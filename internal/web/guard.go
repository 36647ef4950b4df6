package web

import (
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// Trusted types make the browser refuse innerHTML and its like, so a later
// mistake in the scripts cannot turn a name into markup.
const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

func setSecurityHeaders(h http.Header) {
	h.Set("Content-Security-Policy", contentSecurityPolicy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cache-Control", "no-store")
}

// rebound reports a request that reached a loopback address under a DNS name.
// That is how another site, open in a browser on this host, would read the page.
func rebound(r *http.Request) bool {
	local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	if local == nil || !local.IP.IsLoopback() {
		return false
	}
	host := (&url.URL{Host: r.Host}).Hostname()
	_, err := netip.ParseAddr(host)
	return err != nil && !strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}

// ownSiteOnly keeps other sites from setting the daemon to work through a
// visitor's browser. Clients that are no browsers send no such header.
func ownSiteOnly(serve http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch r.Header.Get("Sec-Fetch-Site") {
		case "", "none", "same-origin":
			serve(w, r)
		default:
			refuse(w, http.StatusForbidden, "requests from other sites are refused")
		}
	}
}
