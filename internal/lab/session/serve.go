package session

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab"
)

// server is a lab that stays up.
type server struct {
	plan   Plan
	fabric *lab.Fabric
	webURL string
	down   context.CancelFunc
}

func serve(ctx context.Context, options lab.Options) error {
	ctx, down := context.WithCancel(ctx)
	defer down()
	s := &server{down: down}

	unix.CloseOnExec(launcherFD)
	launcher := os.NewFile(launcherFD, "launcher")
	orders := json.NewDecoder(launcher)
	if err := orders.Decode(&s.plan); err != nil {
		return fmt.Errorf("reading the plan: %w", err)
	}
	go func() {
		if keep := false; orders.Decode(&keep) != nil {
			down()
		}
	}()
	control, err := inheritListener(controlFD)
	if err != nil {
		return err
	}
	defer control.Close()
	var web net.Listener
	if s.plan.WebNode != "" {
		if web, err = inheritListener(webFD); err != nil {
			return err
		}
		s.webURL = "http://" + web.Addr().String() + "/"
		s.plan.Spec.Node(s.plan.WebNode).TOML += webTOML
	}

	if s.fabric, err = lab.Start(ctx, s.plan.Spec, options); err != nil {
		return err
	}
	defer s.fabric.Close()
	converging, cancel := context.WithTimeout(ctx, s.plan.Timeout)
	defer cancel()
	if err := s.fabric.WaitConverged(converging); err != nil {
		return err
	}
	if err := json.NewEncoder(launcher).Encode(response{Status: s.status(ctx)}); err != nil {
		return err
	}

	go acceptAll(control, func(conn net.Conn) { s.serveClient(ctx, conn) })
	if web != nil {
		go acceptAll(web, func(conn net.Conn) { proxy(ctx, conn, s.fabric.Node(s.plan.WebNode)) })
	}
	<-ctx.Done()
	return nil
}

func inheritListener(fd uintptr) (net.Listener, error) {
	file := os.NewFile(fd, "listener")
	defer file.Close()
	return net.FileListener(file)
}

// acceptAll serves up to maxClients connections at a time.
func acceptAll(listener net.Listener, handle func(net.Conn)) {
	slots := make(chan struct{}, maxClients)
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(100 * time.Millisecond) // out of descriptors
			continue
		}
		slots <- struct{}{}
		go func() {
			defer func() { <-slots }()
			defer conn.Close()
			handle(conn)
		}()
	}
}

func (s *server) serveClient(ctx context.Context, conn net.Conn) {
	client, ok := conn.(*net.UnixConn)
	if !ok || checkPeer(client) != nil {
		return
	}
	answer, err := s.answer(ctx, client)
	if err != nil {
		answer.Error = err.Error()
	}
	_ = json.NewEncoder(client).Encode(answer) // a client that has left needs no answer
}

func (s *server) answer(ctx context.Context, client *net.UnixConn) (answer response, err error) {
	files, err := readGreeting(client)
	defer closeAll(files)
	if err != nil {
		return answer, err
	}
	input := json.NewDecoder(io.LimitReader(client, maxRequestBytes))
	var r request
	if err := input.Decode(&r); err != nil {
		return answer, fmt.Errorf("reading the request: %w", err)
	}
	switch {
	case r.Status:
		answer.Status = s.status(ctx)
	case r.Change != nil:
		answer.Outcome, err = s.change(ctx, *r.Change)
	case r.Exec != nil:
		answer.Exit, err = s.exec(*r.Exec, files, input)
	case r.Log != "":
		answer.Log, err = s.log(r.Log)
	case r.Down:
		s.down()
		select {} // the client waits for this process to end, which closes the connection
	default:
		err = errors.New("the request is empty")
	}
	return answer, err
}

func readGreeting(client *net.UnixConn) ([]*os.File, error) {
	version, control := make([]byte, 1), make([]byte, unix.CmsgSpace(3*4))
	_, controlSize, _, _, err := client.ReadMsgUnix(version, control)
	if err != nil {
		return nil, err
	}
	var files []*os.File
	messages, err := unix.ParseSocketControlMessage(control[:controlSize])
	for _, message := range messages {
		descriptors, _ := unix.ParseUnixRights(&message) // none if it is of another kind
		for _, fd := range descriptors {
			files = append(files, os.NewFile(uintptr(fd), "client"))
		}
	}
	if version[0] != protocolVersion {
		err = fmt.Errorf("another version of bgpspf started this lab; end it with: kill %d", os.Getpid())
	}
	return files, err
}

func closeAll(files []*os.File) {
	for _, file := range files {
		file.Close()
	}
}
