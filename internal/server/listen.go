package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/bgpspf/bgpspf/internal/config"
)

// listenAPI opens the API's socket. Whoever reaches it can reroute the fabric,
// so off loopback it insists on client certificates or an explicit opt-out.
func listenAPI(settings config.API) (net.Listener, error) {
	if path, ok := strings.CutPrefix(settings.Listen, "unix://"); ok {
		return listenUnix(path)
	}
	address, err := net.ResolveTCPAddr("tcp", settings.Listen)
	if err != nil {
		return nil, err
	}
	ip, _ := netip.AddrFromSlice(address.IP)
	mutualTLS := settings.TLSCert != "" && settings.ClientCA != ""
	if !ip.Unmap().IsLoopback() && !mutualTLS && !settings.Insecure {
		return nil, errors.New("it is not a loopback address: set tls-cert, tls-key and client-ca, or insecure = true")
	}
	listener, err := net.ListenTCP("tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%w (is another bgpspf or gobgpd running?)", err)
	}
	if err != nil {
		return nil, err
	}
	return listener, nil
}

// socketMode admits the daemon's user and group.
const socketMode = 0o660

func listenUnix(path string) (net.Listener, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	if err := removeDeadSocket(path); err != nil {
		return nil, err
	}
	// On Linux the file takes its mode from the socket, so it is never more open.
	var modeErr error
	listenConfig := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		err := raw.Control(func(fd uintptr) { modeErr = syscall.Fchmod(int(fd), socketMode) })
		return errors.Join(err, modeErr)
	}}
	listener, err := listenConfig.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, socketMode); err != nil { // the umask may have taken the group's bits
		listener.Close()
		return nil, err
	}
	return listener, nil
}

// removeDeadSocket clears what a crashed daemon left, and nothing else.
func removeDeadSocket(path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	if info.Mode().Type() != fs.ModeSocket {
		return errors.New("the path exists and is not a socket")
	}
	conn, err := net.DialTimeout("unix", path, time.Second)
	if err == nil {
		conn.Close()
		return errors.New("another program is listening there")
	}
	if !errors.Is(err, syscall.ECONNREFUSED) {
		return err
	}
	return os.Remove(path)
}

// transportSecurity reads the files for every connection, so that a renewed
// certificate needs no restart.
func transportSecurity(settings config.API) (credentials.TransportCredentials, error) {
	if settings.TLSCert == "" {
		return insecure.NewCredentials(), nil
	}
	if _, err := loadTLS(settings); err != nil {
		return nil, err
	}
	return credentials.NewTLS(&tls.Config{
		MinVersion:         tls.VersionTLS12,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return loadTLS(settings) },
	}), nil
}

func loadTLS(settings config.API) (*tls.Config, error) {
	pair, err := tls.LoadX509KeyPair(settings.TLSCert, settings.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("tls-cert and tls-key: %w", err)
	}
	loaded := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{pair}}
	if settings.ClientCA == "" {
		return loaded, nil
	}
	pem, err := os.ReadFile(settings.ClientCA)
	if err != nil {
		return nil, fmt.Errorf("client-ca: %w", err)
	}
	loaded.ClientAuth, loaded.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
	if !loaded.ClientCAs.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("client-ca: %s holds no PEM certificate", settings.ClientCA)
	}
	return loaded, nil
}
