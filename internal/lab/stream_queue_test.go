package lab

import (
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestAStreamCountsPacketsThatItsReceiverHadNoTimeToRead(t *testing.T) {
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	s := &Stream{arrived: make([]bool, 3), result: StreamResult{ReceivedBy: map[string]int{}}}
	for number := range byte(3) {
		if _, err := socket.WriteTo([]byte{0, 0, 0, number}, socket.LocalAddr()); err != nil {
			t.Fatal(err)
		}
	}
	if err := socket.SetReadDeadline(time.Unix(1, 0)); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, func() error {
		if s.receive(socket, "b"); !s.complete() {
			return fmt.Errorf("counted %d of 3 packets", s.result.Received)
		}
		return nil
	})
}
