package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// replaceFile gives the file at path the content that write produces, and leaves it as
// it was unless write succeeds. A new file is for its owner alone. It refuses to replace
// a file of db, or any other SQLite database.
//
// A pipe or a device cannot be replaced, and is written to directly.
func replaceFile(path string, db database, write func(io.Writer) error) error {
	old, err := os.Stat(path)
	if err != nil {
		// Most likely there is no such file. Any other trouble shows when it is created.
		return writeAndRename(path, nil, write)
	}
	if !old.Mode().IsRegular() {
		return writeInPlace(path, write)
	}
	// The order matters: isSQLite opens the file, which must not happen to one of db's.
	if db.owns(old) || isSQLite(path) {
		return usagef("that file belongs to a SQLite database, which the export would destroy")
	}
	target, err := filepath.EvalSymlinks(path) // a link stays, and its target is replaced
	if err != nil {
		return err
	}
	return writeAndRename(target, old, write)
}

func writeInPlace(path string, write func(io.Writer) error) error {
	stream, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	err = write(stream)
	return errors.Join(err, stream.Close())
}

// writeAndRename writes a temporary file beside path, and then renames it to path. It
// gets the permissions of old, if that is not nil.
func writeAndRename(path string, old os.FileInfo, write func(io.Writer) error) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".eventhub-export-*")
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		// The temporary file's name would mean nothing to the user.
		return fmt.Errorf("its directory cannot be used: %w", failure.Err)
	}
	if err != nil {
		return err
	}
	if old != nil {
		_ = file.Chmod(old.Mode().Perm()) // not every file system has permissions
	}
	if err := writeDurably(file, write); err != nil {
		_ = os.Remove(file.Name())
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		_ = os.Remove(file.Name())
		return err
	}
	return nil
}

// writeDurably writes the file and syncs it to the disk. It always closes the file.
func writeDurably(file *os.File, write func(io.Writer) error) error {
	if err := write(file); err != nil {
		_ = file.Close()
		return err
	}
	if err := file.Sync(); err != nil {
		_ = file.Close()
		return err
	}
	return file.Close()
}

// owns reports whether file is one of the database's. It opens none of them: on
// Unix, closing a file drops the locks that SQLite holds on it.
func (d database) owns(file os.FileInfo) bool {
	path, err := filepath.EvalSymlinks(d.location)
	if err != nil {
		return false
	}
	for _, suffix := range []string{"", "-wal", "-shm"} {
		own, err := os.Stat(path + suffix)
		if err == nil && os.SameFile(own, file) {
			return true
		}
	}
	return false
}

// isSQLite reports whether the file at path starts as a SQLite database does.
func isSQLite(path string) bool {
	const magic = "SQLite format 3"
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, int64(len(magic))))
	return string(start) == magic
}
