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

// asUTF8 detects the encoding of r by its byte-order mark or, lacking one, by
// the zero bytes around a first character that is ASCII.
func asUTF8(r *bufio.Reader) (io.Reader, error) {
	head, err := r.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	starts := func(prefix string) bool { return bytes.HasPrefix(head, []byte(prefix)) }
	switch {
	case len(head) < 2:
		return r, nil
	case starts("\x1f\x8b"), starts("PK\x03\x04"):
		return nil, errors.New("the file is compressed; unpack it first")
	case starts("\x00\x00"), bytes.HasSuffix(head, []byte{0, 0}):
		return nil, errors.New("the file is UTF-32 or not text; save it as UTF-8")
	case starts("\xff\xfe"), head[1] == 0:
		return &utf16Reader{source: r, order: binary.LittleEndian}, nil
	case starts("\xfe\xff"), head[0] == 0:
		return &utf16Reader{source: r, order: binary.BigEndian}, nil
	}
	return r, nil
}

var errBrokenUTF16 = errors.New("the UTF-16 text has half a character; the file is damaged or cut off")

type utf16Reader struct {
	source  *bufio.Reader
	order   binary.ByteOrder
	pending bytes.Buffer
	err     error
}

func (u *utf16Reader) Read(p []byte) (int, error) {
	for u.err == nil && (u.pending.Len() == 0 || u.pending.Len() < len(p) && u.source.Buffered() >= 4) {
		var r rune
		if r, u.err = u.readRune(); u.err == nil {
			u.pending.WriteRune(r)
		}
	}
	if u.pending.Len() == 0 {
		return 0, u.err
	}
	return u.pending.Read(p)
}

func (u *utf16Reader) readRune() (rune, error) {
	r, err := u.readUnit()
	if err != nil || !utf16.IsSurrogate(r) {
		return r, err
	}
	low, err := u.readUnit()
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
		return 0, errBrokenUTF16
	}
	return r, nil
}

func (u *utf16Reader) readUnit() (rune, error) {
	unit, err := u.source.Peek(2)
	if len(unit) == 1 && errors.Is(err, io.EOF) {
		return 0, errBrokenUTF16
	}
	if err != nil {
		return 0, err
	}
	r := rune(u.order.Uint16(unit))
	_, err = u.source.Discard(2)
	return r, err
}
