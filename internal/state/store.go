package state

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	fileName      = "state.json"
	temporaryName = fileName + ".new"
	// The reserve holds disk space for RaiseEpoch: that of the state, and of a longer epoch.
	reserveName  = fileName + ".reserve"
	reserveExtra = 16

	priceOfStartingAfresh = "which forgets every drain and any derived AS and router ID"
)

// A Store holds one state directory.
type Store struct {
	path          string
	syncDirectory func() error

	mu      sync.Mutex
	dir     *os.File // carries the lock; nil once closed
	state   State
	written []byte // what the file is known to hold
}

// Open creates the directory if need be, locks it and loads its state.
func Open(dir string) (*Store, error) {
	handle, err := lockDirectory(dir)
	if err != nil {
		return nil, err
	}
	s := &Store{path: filepath.Join(dir, fileName), dir: handle, syncDirectory: handle.Sync}
	if err := s.load(); err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	return s, nil
}

func lockDirectory(dir string) (*os.File, error) {
	if err := makeDirectory(dir); err != nil {
		return nil, fmt.Errorf("cannot create the state directory: %w; set state-dir to a place that the daemon may write", err)
	}
	handle, err := os.OpenFile(dir, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot open the state directory: %w", err)
	}
	if err := syscall.Flock(int(handle.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = handle.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, fmt.Errorf("another bgpspf daemon is using %s; stop it, or give each daemon its own state-dir", dir)
		}
		return nil, fmt.Errorf("cannot lock %s: %w", dir, err)
	}
	return handle, nil
}

// makeDirectory syncs the parent of each directory that it creates, or a power
// cut could take the directory away along with a file that was synced.
func makeDirectory(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || filepath.Dir(dir) == dir {
		return err
	}
	parent := filepath.Dir(filepath.Clean(dir))
	if err := makeDirectory(parent); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o750); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	handle, err := os.Open(parent)
	if err != nil {
		return err
	}
	return errors.Join(handle.Sync(), handle.Close())
}

func (s *Store) load() error {
	data, err := text.ReadFile(s.path, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Lstat(s.path); err == nil {
			return fmt.Errorf("cannot use %s: it is a link to a file that is not there; mount or restore that, or delete the link to start afresh, %s", s.path, priceOfStartingAfresh)
		}
		return nil
	}
	if err != nil {
		return fmt.Errorf("cannot read the stored state: %w", err)
	}
	if s.state, err = decode(data); err == nil {
		return nil
	}
	remedy := "restore it"
	if errors.Is(err, errNewer) {
		remedy = "run that release"
	}
	return fmt.Errorf("cannot use %s: %w; %s, or delete the file to start afresh, %s", s.path, err, remedy, priceOfStartingAfresh)
}

// Get returns a copy of the state.
func (s *Store) Get() State {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state.clone()
}

// Update stores what change makes of a copy of the state, whose maps are never
// nil. After an error Get still returns the old state.
func (s *Store) Update(change func(*State)) error { return s.update(change, temporaryName) }

// RaiseEpoch stores an epoch unless a higher one is there. It can do so on a
// full disk, because sequence numbers cannot wait for room.
func (s *Store) RaiseEpoch(epoch uint32) error {
	raise := func(state *State) { state.Epoch = max(state.Epoch, epoch) }
	err := s.Update(raise)
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return s.update(raise, reserveName)
	}
	return err
}

// update writes the file named via, and renames it.
func (s *Store) update(change func(*State), via string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dir == nil {
		return fmt.Errorf("cannot store %s: %w", s.path, fs.ErrClosed)
	}
	next := s.state.clone()
	change(&next)
	if next.Epoch < s.state.Epoch {
		return fmt.Errorf("refusing to lower the sequence epoch from %d to %d", s.state.Epoch, next.Epoch)
	}
	data, err := encode(next)
	if err == nil && !bytes.Equal(data, s.written) {
		s.written = nil
		err = s.commit(data, via)
	}
	if err != nil {
		return fmt.Errorf("cannot store %s: %w; make room or restore write access there, or change state-dir", s.path, err)
	}
	s.state, s.written = next.clone(), data
	s.reserve(len(data) + reserveExtra)
	return nil
}

func (s *Store) openBeside(name string) (*os.File, error) {
	return os.OpenFile(filepath.Join(filepath.Dir(s.path), name), os.O_WRONLY|os.O_CREATE|syscall.O_NOFOLLOW, 0o640)
}

// reserve does what it can: without the space, RaiseEpoch reports the full disk.
func (s *Store) reserve(size int) {
	if file, err := s.openBeside(reserveName); err == nil {
		_ = syscall.Fallocate(int(file.Fd()), 0, 0, int64(size))
		_ = file.Close()
	}
}

// commit leaves the old state in the file if it fails: a change that was reported
// as refused, such as an undrain, must not take effect at the next start.
func (s *Store) commit(data []byte, via string) error {
	if err := s.replace(data, via); err != nil {
		return err
	}
	err := s.syncDirectory()
	if err != nil {
		if old, err := encode(s.state); err == nil {
			_ = s.replace(old, temporaryName) // the first error says what is wrong with the disk
		}
	}
	return err
}

func (s *Store) replace(data []byte, via string) error {
	file, err := s.openBeside(via)
	if err != nil {
		return err
	}
	temporary := file.Name()
	// Truncating first would give the reserve's space away.
	if _, err = file.Write(data); err == nil {
		err = errors.Join(file.Truncate(int64(len(data))), file.Sync())
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(temporary, s.path)
	}
	if err != nil {
		_ = os.Remove(temporary)
	}
	return err
}

// Close releases the directory. Closing twice does nothing.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dir == nil {
		return nil
	}
	// Unlock first: a child between fork and exec may share the descriptor.
	err := errors.Join(syscall.Flock(int(s.dir.Fd()), syscall.LOCK_UN), s.dir.Close())
	s.dir = nil
	return err
}
