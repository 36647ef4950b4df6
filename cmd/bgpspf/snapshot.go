package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/client"
)

func snapshotCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "snapshot [FILE]",
		Short: "Save the link-state database, for compute, path, what-if and lab up",
		Long:  "Write the daemon's link-state database to a file, or to standard output.\nA snapshot is always JSON.",
		Example: `  bgpspf snapshot fabric.json
  bgpspf what-if --snapshot fabric.json --fail-node spine1`,
		Args: cobra.MaximumNArgs(1),
	}
	cmd.RunE = addClientFlags(cmd).run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
		model, err := c.Model(ctx)
		if err != nil {
			return err
		}
		warnOfView(ctx, cmd, c)
		if len(args) == 0 || args[0] == "-" {
			return model.Write(out)
		}
		if err := replaceFile(args[0], model.Write); err != nil {
			return fmt.Errorf("writing %s: %w", args[0], err)
		}
		return nil
	})
	return cmd
}

// replaceFile keeps the old file unless the new one is complete. Devices, pipes
// and symbolic links are written through instead.
func replaceFile(path string, write func(io.Writer) error) error {
	info, err := os.Lstat(path)
	if err == nil && !info.Mode().IsRegular() {
		file, err := os.Create(path)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Close())
	}
	// Not os.CreateTemp, whose mode could not follow the umask.
	draft := filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+"."+rand.Text())
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	defer os.Remove(draft)
	if info != nil {
		err = file.Chmod(info.Mode().Perm())
	}
	if err := errors.Join(err, write(file), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(draft, path)
}
