"""The bytes of a text file, brought to UTF-8 with plain line ends."""

import codecs
import re
import unicodedata

from mcengine.common.errors import InputError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL_CODES = bytes([*range(0x09), *range(0x0E, 0x1A)])
_CONTROL = re.compile(b"[%s]" % _CONTROL_CODES)
_PROBE_BYTES = 1 << 16
_RESPELLINGS = {"\ufeff": "", "\u200b": "", "\u2212": "-", "\u2013": "-", "\u2028": "\n", "\x85": "\n"}
# The full-width digits and punctuation of East Asian keyboards.
_FULL_WIDTH = re.compile(rb"\xef\xbc[\x81-\xbf]")


def clean_text(data: bytes, label: str) -> bytes:
    """UTF-8 with LF line ends and ASCII digits and signs."""
    if encoding := _wide_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    data = data.rstrip(b"\x00\x1a")
    if _is_binary(data):
        raise InputError(f"{label} is in no known format; export it as CSV or HDF5")
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            # Digits are the same in all legacy code pages, so a wrong guess can only garble names.
            data = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace").encode()
        for old, new in _RESPELLINGS.items():
            data = data.replace(old.encode(), new.encode())
        data = _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0].decode()).encode(), data)
    if b"\r" in data:
        # CR CR LF is what Python's csv module writes on Windows to a file opened as text.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _is_binary(data: bytes) -> bool:
    """Whether there are control characters at the start, or many kinds of them behind a header of text."""
    middle = len(data) // 2
    later = data[:_PROBE_BYTES] + data[middle : middle + _PROBE_BYTES] + data[-_PROBE_BYTES:]
    return bool(_CONTROL.search(data[:4096])) or sum(code in later for code in _CONTROL_CODES) > 8


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
