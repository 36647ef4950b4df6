package client

import (
	"context"
	"fmt"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// callError is a gRPC error in an operator's words.
type callError struct {
	message string
	status  *status.Status
}

func (e *callError) Error() string              { return e.message }
func (e *callError) GRPCStatus() *status.Status { return e.status }

// explain leaves alone what is not a gRPC error, such as the end of a stream.
func (o *Options) explain(err error) error {
	s, ok := status.FromError(err)
	if err == nil || !ok {
		return err
	}
	message := s.Message()
	switch s.Code() {
	case codes.Unavailable:
		message = o.whyUnavailable(message)
	case codes.Unimplemented:
		message = fmt.Sprintf("the server at %s does not know this request: it is an older bgpspf, or another program such as gobgpd (%s)", o.Address, message)
	case codes.DeadlineExceeded:
		message = fmt.Sprintf("the daemon at %s did not answer in time", o.Address)
	}
	return &callError{message: message, status: s}
}

// whyUnavailable has only text to go by: gRPC drops the cause's type.
func (o *Options) whyUnavailable(detail string) string {
	has := func(part string) bool { return strings.Contains(detail, part) }
	switch {
	case has("connection refused"), has("no such file"):
		return fmt.Sprintf("no daemon answers at %s; start one with \"bgpspf daemon -f FILE\", or give its address with --api or BGPSPF_API", o.Address)
	case has("permission denied"):
		return fmt.Sprintf("no permission to connect to %s; run as the daemon's user or group", o.Address)
	case has("tls:"), has("x509:"):
		return fmt.Sprintf("TLS with %s failed; check --tls-ca, --tls-cert and --tls-key (%s)", o.Address, detail)
	case has("server preface") && !o.usesTLS():
		return fmt.Sprintf("%s does not answer in plain gRPC; if the daemon uses TLS, give --tls-ca, --tls-cert and --tls-key (%s)", o.Address, detail)
	}
	return fmt.Sprintf("the daemon at %s is unavailable: %s", o.Address, detail)
}

func (o *Options) explainUnary(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	return o.explain(invoke(ctx, method, request, reply, conn, options...))
}

func (o *Options) explainStream(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, options ...grpc.CallOption) (grpc.ClientStream, error) {
	stream, err := open(ctx, desc, conn, method, options...)
	if err != nil {
		return nil, o.explain(err)
	}
	return explainedStream{stream, o}, nil
}

type explainedStream struct {
	grpc.ClientStream
	options *Options
}

func (s explainedStream) RecvMsg(message any) error {
	return s.options.explain(s.ClientStream.RecvMsg(message))
}
