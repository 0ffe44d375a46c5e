"""From a file's bytes, in any usual encoding, to whole lines of UTF-8."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO

from thermofuse import UsageError
from thermofuse_adapters.files.options import Hints

MAX_LINE = 2**20
CHUNK = 4 * 2**20
_HEAD = 2**16
_PROBES = 16
_PROBE = 2**13

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("cp1252", "cp932", "gbk", "cp850", "mac-roman")
_STRAYS = (b"\0", b"\x1a", codecs.BOM_UTF8)  # left by power cuts, by DOS and by joining files


class Text:
    """A text file. One that is not plain UTF-8 is first copied as that."""

    def __init__(self, file: IO[bytes], hints: Hints, cleanup: ExitStack) -> None:
        encoding = hints.encoding
        head = file.read(_HEAD)
        self.encoding = _known(encoding) if encoding else _encoding_of(head)
        self.remarks = [] if self.encoding == "utf-8" else [f"{self.encoding} text"]
        if not (encoding or self.encoding.startswith("utf")):
            self.remarks = [f"{self.encoding} text (if names look wrong, give --encoding)"]
        text = head.decode(self.encoding, "replace").replace("\0\0\0\0", "")
        if len(re.findall(r"[\x00-\x08\x0e-\x19\x1c-\x1e]", text)) > max(3, len(text) / 50):
            raise UsageError("is binary, not a table: export it as CSV, .xlsx or Parquet")
        self._file = file
        if self.encoding != "utf-8" or re.search(r"\r[^\n]", text):
            self._file = scratch_file(cleanup)
            _transcode(file, self.encoding, self._file, hints)

    @classmethod
    def of_copy(cls, file: IO[bytes], cleanup: ExitStack) -> "Text":
        """Of a scratch file that has just been written."""
        file.seek(0)
        return cls(file, Hints(encoding="utf-8"), cleanup)

    def chunks(self) -> Iterator[bytes]:
        """The whole text, cut after line ends."""
        position = 0
        while True:
            self._file.seek(position)
            if not (chunk := self._file.read(CHUNK) + self._file.readline(MAX_LINE)):
                return
            position += len(chunk)
            chunk = _mended(chunk)
            _check_lines(chunk)
            yield chunk if chunk.endswith(b"\n") else chunk + b"\n"

    def probes(self) -> bytes:
        """Some whole lines from all over what follows the first chunk."""
        rest = self._file.seek(0, io.SEEK_END) - CHUNK - _PROBE
        pieces = []
        for number in range(1, _PROBES + 1) if rest > 0 else ():
            self._file.seek(CHUNK + rest * number // _PROBES)
            piece = self._file.read(_PROBE)
            pieces.append(piece[piece.find(b"\n") + 1 : piece.rfind(b"\n") + 1])
        return _mended(b"".join(pieces))


def scratch_file(cleanup: ExitStack) -> IO[bytes]:
    return cleanup.enter_context(TemporaryFile())


def _known(encoding: str) -> str:
    try:
        b"a".decode(encoding, "replace")
    except (LookupError, UnicodeError):
        raise UsageError(f'--encoding: no encoding "{encoding}": try cp1252 or utf-16') from None
    return codecs.lookup(encoding).name


def _encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Digits and separators leave most bytes of a wide encoding zero.
    zeros = [head[place::4].count(0) > len(head) / 8 for place in range(4)]
    wide = {"0111": "utf-32-le", "1110": "utf-32-be", "0101": "utf-16-le", "1010": "utf-16-be"}
    if found := wide.get("".join(str(int(zero)) for zero in zeros)):
        return found
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        text = head.decode(errors="replace")
        if 2 * text.count("\ufffd") <= len(re.findall(r"[^\x00-\x7f]", text)):
            return "utf-8"  # with some damage
        # A code page is not declared, but only the right one spells the unit.
        spelt = (name for name in _CODE_PAGES if re.search("°[CF]|℃", head.decode(name, "replace")))
        return next(spelt, _CODE_PAGES[0])
    return "utf-8"


def _transcode(source: IO[bytes], encoding: str, target: IO[bytes], hints: Hints) -> None:
    source.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    carried = ""
    while data := source.read(CHUNK):
        try:
            text = carried + decoder.decode(data)
        except UnicodeError as error:
            advice = hints.advice("check --encoding")
            raise UsageError(f"is not {encoding} text ({error}): {advice}") from None
        carried = "\r" * text.endswith("\r")  # its line feed may be in the next piece
        text = text.rstrip("\r").replace("\r\r\n", "\n").replace("\r\n", "\n")
        target.write(text.replace("\r", "\n").encode(errors="replace"))


def _mended(chunk: bytes) -> bytes:
    plain = chunk.isascii()
    for stray in _STRAYS[:2] if plain else _STRAYS:
        if stray in chunk:
            chunk = chunk.replace(stray, b"")
    if not plain:
        try:
            chunk.decode()
        except UnicodeDecodeError:  # the head was UTF-8, or plain ASCII, and these lines are not
            return b"\n".join(map(_as_utf8, chunk.split(b"\n")))
    return chunk


def _as_utf8(line: bytes) -> bytes:
    """Only the bytes that are not UTF-8 are read in the code page."""
    text = line.decode(errors="surrogateescape")
    for stray in set(re.findall("[\udc80-\udcff]", text)):
        text = text.replace(stray, bytes([ord(stray) & 0xFF]).decode(_CODE_PAGES[0], "replace"))
    return text.encode()


def _check_lines(chunk: bytes) -> None:
    start = 0
    while len(chunk) - start >= MAX_LINE:
        start = chunk.rfind(b"\n", start, start + MAX_LINE) + 1
        if not start:
            raise UsageError(f"has a line of over {MAX_LINE >> 20} MiB, the limit: is it a table?")
