package main

import (
	"reflect"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/config"
)

func configOfFlags(t *testing.T, line string) (*config.Config, error) {
	t.Helper()
	cmd := &cobra.Command{}
	cmd.Flags().String("file", "", "")
	flags := addConfigFlags(cmd)
	if err := cmd.ParseFlags(strings.Fields(line)); err != nil {
		t.Fatal(err)
	}
	c, _, err := flags.load("")
	return c, err
}

func TestFlagsMeanWhatAFileDoes(t *testing.T) {
	got, err := configOfFlags(t, "--link eth* --role leaf --tier 0 --pod 3 --last-resort --loopback-pool 10.0.0.0/16 --reflector 192.0.2.1 --learn-reflectors")
	want, _, wantErr := config.Parse("file", []byte(`role = "leaf"
tier = 0
pod = 3
last-resort = true
loopback-pool = "10.0.0.0/16"
bgp = {learn-reflectors = true}
link = [{interface = "eth*"}]
prefix = [{interface = "lo"}]
neighbor = [{address = "192.0.2.1", reflector = true}]`))
	if err != nil || wantErr != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v, %v", got, err, want, wantErr)
	}
}

func TestBadFlagsNameTheirFault(t *testing.T) {
	for line, want := range map[string]string{
		"--role leaf":                          "--link",
		"--link a --file b":                    "cannot be combined",
		"--link a --role leaf --tier 1":        "is tier 0",
		"--link a --last-resort":               "is for leaves",
		"--link a --loopback-pool 10.0.0.0/31": "shorter prefix",
		"--link a --loopback-pool 127.0.0.0/8": "routable",
		"--link a --loopback-pool 10.0.0.0/8 --loopback-pool 11.0.0.0/8": "one prefix of each family",
	} {
		if _, err := configOfFlags(t, line); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "flags:") {
			t.Errorf("%s: %v, want %q", line, err, want)
		}
	}
}
