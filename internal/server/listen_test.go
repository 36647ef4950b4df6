package server

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// writeCertificate writes NAME.pem, which signs itself, and NAME.key.
func writeCertificate(t *testing.T, dir, name string) (certificate, key string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{{127, 0, 0, 1}},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	certificate, key = filepath.Join(dir, name+".pem"), filepath.Join(dir, name+".key")
	must(t, os.WriteFile(certificate, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}), 0o600))
	must(t, os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600))
	return certificate, key
}

func TestMutualTLS(t *testing.T) {
	dir := t.TempDir()
	daemon, daemonKey := writeCertificate(t, dir, "daemon")
	operator, operatorKey := writeCertificate(t, dir, "operator")
	stranger, strangerKey := writeCertificate(t, dir, "stranger")
	r := newRig(t, func(c *config.Config) { c.API.TLSCert, c.API.TLSKey, c.API.ClientCA = daemon, daemonKey, operator })

	welcome := client.Options{CA: daemon, Cert: operator, Key: operatorKey}
	must(t, errorOf(r.dial(welcome).Status(r.ctx)))
	for _, options := range []client.Options{
		{},
		{CA: daemon},
		{CA: daemon, Cert: stranger, Key: strangerKey},
		{CA: stranger, Cert: operator, Key: operatorKey},
	} {
		expectError(t, errorOf(r.dial(options).Status(r.ctx)), codes.Unavailable, "")
	}

	// The client trusts only the renewed certificate.
	writeCertificate(t, dir, "daemon")
	must(t, errorOf(r.dial(welcome).Status(r.ctx)))
}

func TestPlainTextStaysOnLoopback(t *testing.T) {
	testenv.NeedIsolation(t)
	for _, c := range []struct {
		settings config.API
		allowed  bool
	}{
		{config.API{Listen: "127.0.0.1:0"}, true},
		{config.API{Listen: "[::1]:0"}, true},
		{config.API{Listen: ":0"}, false},
		{config.API{Listen: "0.0.0.0:0"}, false},
		{config.API{Listen: "[::]:0", TLSCert: "daemon.pem"}, false},
		{config.API{Listen: "[::]:0", TLSCert: "daemon.pem", ClientCA: "ca.pem"}, true},
		{config.API{Listen: ":0", Insecure: true}, true},
	} {
		listener, err := listenAPI(c.settings)
		if err == nil {
			listener.Close()
		}
		if (err == nil) != c.allowed || err != nil && !strings.Contains(err.Error(), "client-ca") {
			t.Errorf("%+v: %v", c.settings, err)
		}
	}
}

func TestUnixSocket(t *testing.T) {
	path := filepath.Join(t.TempDir(), "api.sock")
	crashed, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	must(t, err)
	crashed.SetUnlinkOnClose(false)
	crashed.Close()

	r := newRig(t, func(c *config.Config) { c.API.Listen = "unix://" + path })
	must(t, errorOf(r.Status(r.ctx)))
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o660 {
		t.Errorf("the socket is %v, %v", info, err)
	}
	if _, err := listenUnix(path); err == nil {
		t.Error("a live socket was taken over")
	}
	must(t, errorOf(r.dial(client.Options{}).Status(r.ctx)))

	must(t, os.WriteFile(path+".txt", []byte("mine"), 0o600))
	if _, err := listenUnix(path + ".txt"); err == nil {
		t.Error("a plain file was replaced")
	}
}
