package generator

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"

	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/link"
)

const neighborsVariable = "BGPSPF_BENCH_NEIGHBORS"

// StartNeighbors runs this program again inside a node, to speak hellos and BFD
// for each neighbour until the fabric is closed. The program must begin by
// calling PlayNeighborsIfAsked.
func StartNeighbors(node *lab.Node, neighbors []Neighbor) error {
	list, err := json.Marshal(neighbors)
	if err != nil {
		return err
	}
	cmd := exec.Command("/proc/self/exe")
	cmd.Env, cmd.Stderr = append(os.Environ(), neighborsVariable+"="+string(list)), os.Stderr
	_, err = node.StartCommand(cmd)
	return err
}

// PlayNeighborsIfAsked returns only if StartNeighbors did not start this process.
func PlayNeighborsIfAsked() {
	list := os.Getenv(neighborsVariable)
	if list == "" {
		return
	}
	if err := playNeighbors(list); err != nil {
		fmt.Fprintln(os.Stderr, "playing the neighbours:", err)
		os.Exit(1)
	}
	select {}
}

func playNeighbors(list string) error {
	var neighbors []Neighbor
	if err := json.Unmarshal([]byte(list), &neighbors); err != nil {
		return err
	}
	log := logrus.New()
	log.SetLevel(logrus.ErrorLevel)
	for _, n := range neighbors {
		_, err := link.Start(link.Settings{
			ID: n.ID, Name: n.ID.String(), Fingerprint: uint64(n.ID.RouterID), BGPPort: bgpPort,
			Links: []config.Link{config.DefaultLink(n.Port)}, Limits: config.Default().Limits,
			LinkIDs: map[string]uint32{n.Port: n.LinkID},
		}, log)
		if err != nil {
			return err
		}
	}
	return leaveNetlinkGroups()
}

// leaveNetlinkGroups ends the neighbours' subscriptions to interface events. For
// each route written the kernel visits every subscriber of every namespace, which
// real neighbours, on machines of their own, would not cost. BFD tells them of a cut.
func leaveNetlinkGroups() error {
	files, err := os.ReadDir("/proc/self/fd")
	for _, file := range files {
		fd, _ := strconv.Atoi(file.Name())
		name, _ := unix.Getsockname(fd) // most are no sockets
		if netlink, is := name.(*unix.SockaddrNetlink); is {
			netlink.Groups = 0
			err = errors.Join(err, unix.Bind(fd, netlink))
		}
	}
	return err
}
