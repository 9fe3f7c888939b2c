package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// The first bytes by which a file's format is known.
const (
	gzipMagic        = "\x1f\x8b"
	zipMagic         = "PK\x03\x04"
	littleEndianMark = "\xff\xfe"
	bigEndianMark    = "\xfe\xff"
)

// asUTF8 returns a reader of r's text as UTF-8. It detects the encoding by the
// byte-order mark or, lacking one, by the zero bytes around a first character that
// is ASCII. A mark stays in the text.
func asUTF8(r *bufio.Reader) (io.Reader, error) {
	head, err := r.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	startsWith := func(prefix string) bool { return bytes.HasPrefix(head, []byte(prefix)) }
	switch {
	case len(head) < 2:
		return r, nil
	case startsWith(gzipMagic), startsWith(zipMagic):
		return nil, errors.New("the file is compressed; unpack it first")
	case startsWith("\x00\x00"), bytes.HasSuffix(head, []byte{0, 0}):
		return nil, errors.New("the file is UTF-32 or not text; save it as UTF-8")
	case startsWith(littleEndianMark), head[1] == 0:
		return &utf16Reader{source: r, order: binary.LittleEndian}, nil
	case startsWith(bigEndianMark), head[0] == 0:
		return &utf16Reader{source: r, order: binary.BigEndian}, nil
	}
	return r, nil
}

var errBrokenUTF16 = errors.New("the UTF-16 text has half a character; the file is damaged or cut off")

// A character of UTF-16 is one code unit, or a surrogate pair of two.
const (
	unitSize = 2
	pairSize = 2 * unitSize
)

// utf16Reader converts UTF-16 to UTF-8.
type utf16Reader struct {
	source  *bufio.Reader
	order   binary.ByteOrder
	pending bytes.Buffer // converted, and not yet returned
	err     error        // ended the conversion; returned once pending is empty
}

func (u *utf16Reader) Read(p []byte) (int, error) {
	for u.err == nil && u.shouldConvertMore(len(p)) {
		r, err := u.readRune()
		if err != nil {
			u.err = err
			break
		}
		u.pending.WriteRune(r)
	}
	if u.pending.Len() == 0 {
		return 0, u.err
	}
	return u.pending.Read(p)
}

// shouldConvertMore reports whether a Read of wanted bytes should convert another
// character. Only the first may wait for the source, so that text from a pipe is
// passed on as it arrives.
func (u *utf16Reader) shouldConvertMore(wanted int) bool {
	if u.pending.Len() == 0 {
		return true
	}
	return u.pending.Len() < wanted && u.source.Buffered() >= pairSize
}

func (u *utf16Reader) readRune() (rune, error) {
	first, err := u.readUnit()
	if err != nil || !utf16.IsSurrogate(first) {
		return first, err
	}
	second, err := u.readUnit()
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	r := utf16.DecodeRune(first, second) // at the end of the file second is 0, which makes no pair
	if r == utf8.RuneError {
		return 0, errBrokenUTF16
	}
	return r, nil
}

func (u *utf16Reader) readUnit() (rune, error) {
	unit, err := u.source.Peek(unitSize)
	if len(unit) == 1 && errors.Is(err, io.EOF) {
		return 0, errBrokenUTF16
	}
	if err != nil {
		return 0, err
	}
	r := rune(u.order.Uint16(unit))
	_, err = u.source.Discard(unitSize)
	return r, err
}
