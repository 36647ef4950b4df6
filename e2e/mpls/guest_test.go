package mpls

import (
	"fmt"
	"os"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func inGuest() bool { return os.Getpid() == 1 && os.Getenv("BGPSPF_GUEST") != "" }

func TestMain(m *testing.M) {
	if !inGuest() {
		os.Exit(m.Run())
	}
	status := 1
	if err := boot(); err != nil {
		fmt.Println("guest:", err)
	} else {
		status = m.Run()
	}
	fmt.Println("guest: exit status", status)
	_ = unix.IoctlSetInt(unix.Stdout, unix.TCSBRK, 1) // waits until the console has sent it all
	_ = unix.Reboot(unix.LINUX_REBOOT_CMD_POWER_OFF)
}

func boot() error {
	for dir, kind := range map[string]string{"/proc": "proc", "/sys": "sysfs", "/dev": "devtmpfs"} {
		if err := unix.Mount(kind, dir, kind, 0, ""); err != nil {
			return fmt.Errorf("mounting %s: %w", dir, err)
		}
	}
	for _, module := range []string{"ip_tunnel", "mpls_gso", "mpls_router", "mpls_iptunnel", "veth"} {
		image, err := os.ReadFile("/modules/" + module + ".ko")
		if err == nil {
			err = unix.InitModule(image, "")
		}
		if err != nil {
			return fmt.Errorf("loading %s: %w", module, err)
		}
	}
	// Linux 6.1 crashes if its very first IPv4 route names a nexthop object.
	return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}})
}
