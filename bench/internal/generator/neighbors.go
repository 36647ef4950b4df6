package generator

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"

	"github.com/sirupsen/logrus"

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
	return nil
}
