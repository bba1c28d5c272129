"""A file or standard input as a stream of bytes, decompressed, whose beginning can be looked at first."""

import bz2
import codecs
import gzip
import io
import lzma
import select
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import zstandard

from essvi import text
from essvi.errors import InputError

TABLE_LIMIT = 8 << 30
"""Bytes of delimited text or Parquet. A full day of SPX minutes is under 2 GiB of CSV."""
DOCUMENT_LIMIT = 1 << 30
"""Bytes of JSON or of a workbook, which are held in memory whole."""

_CHUNK = 1 << 16  # bytes: what a pipe holds on Linux
_PAUSE_SECONDS = 1.0  # a judgement: longer than a stall of `zcat`, and no long wait for a person


class _ZstdReader(io.RawIOBase):
    """Frame after frame. The library's own reader takes a file that was cut short for a whole one."""

    _STEP = 1 << 10  # zstd can expand 32,000 times, so this bounds one step's output to 32 MiB

    def __init__(self, file: Any) -> None:
        self._file, self._unused, self._ready = file, b"", memoryview(b"")
        self._frame: Any = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            if not (data := self._unused or self._file.read1(self._STEP)):
                if self._frame:
                    raise EOFError("the compressed file ends in the middle of a frame")
                return 0
            frame = self._frame or zstandard.ZstdDecompressor().decompressobj()
            self._ready = memoryview(frame.decompress(data))
            self._frame, self._unused = (None, frame.unused_data) if frame.eof else (frame, b"")
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size


def _open_zstd(file: Any) -> Any:
    return io.BufferedReader(_ZstdReader(file), _CHUNK)


_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
}
_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    zstandard.ZstdError,
    RuntimeError,
)


class Source(io.RawIOBase):
    """Reading raises `InputError` if the file is damaged or passes its limit."""

    def __init__(self, path: Path | str, encoding: str | None = None) -> None:
        self.path = Path(path)
        self.is_stdin = str(path) == "-"
        self.name = "standard input" if self.is_stdin else text.printable(str(path))
        self.head = b""
        """The first bytes, as far as `look` has read."""
        self.is_workbook = False
        self.on_progress: Callable[[float], None] | None = None
        """Told the share of the file that has been read, after each read."""
        self.on_pause: Callable[[], None] | None = None
        """Called before a read that finds a pipe empty, and still empty a second later."""
        self._encoding, self._limit, self._given = encoding, float("inf"), 0
        self._file: Any = None
        self._stream: Any = None
        try:
            self._file = self._stream = sys.stdin.buffer if self.is_stdin else self.path.open("rb")
            self.size = self.path.stat().st_size if self.path.is_file() and not self.is_stdin else None
            """Bytes on disk; None for a pipe."""
            self._unpack()
        except _DAMAGE as error:
            raise self._unreadable(error) from None
        self.look()

    def _unpack(self) -> None:
        if not hasattr(self._file, "peek"):
            self._file = self._stream = io.BufferedReader(self._file)
        magic = self._file.peek(8)
        for mark, opener in _COMPRESSIONS.items():
            if magic.startswith(mark):
                self._stream = opener(self._file)
        if magic.startswith(b"PK\x03\x04") and self.size:
            archive = zipfile.ZipFile(self._file)
            members = [m for m in archive.infolist() if not (m.is_dir() or m.filename.startswith("__MACOSX"))]
            self.is_workbook = any(member.filename.startswith("xl/") for member in members)
            if self.is_workbook:
                self._refuse_past(DOCUMENT_LIMIT, sum(member.file_size for member in members))
                self._file.seek(0)
            elif len(members) == 1:
                self._stream = archive.open(members[0])
            else:
                raise InputError(f"the archive holds {len(members)} files; unpack it and name the one meant")

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}")

    def _refuse_past(self, limit: float, size: int) -> None:
        if size > limit:
            raise InputError(
                f"larger than the limit of {limit / 2**30:g} GiB for this format; split it by day"
            )

    def _next(self, size: int) -> bytes:
        try:
            return bytes(self._stream.read1(size))
        except _DAMAGE as error:
            raise self._unreadable(error) from None

    def look(self) -> bool:
        """Adds to `head` what can be had with one read. False at the end of the input."""
        more = self._next(_CHUNK)
        self.head += more
        return bool(more)

    def limit(self, size: int) -> None:
        """Refuses a longer file: at once if its size is known, else when reading gets that far."""
        self._limit = size
        self._refuse_past(size, self.size or 0)

    @property
    def position(self) -> int:
        """How many of `size` bytes have been read."""
        return 0 if self.size is None else self.size if self._file.closed else int(self._file.tell())

    @property
    def encoding(self) -> str:
        try:
            return text.marked_encoding(self.head) or codecs.lookup(self._encoding or "utf-8").name
        except LookupError:
            raise InputError(f"--encoding {text.quoted(self._encoding)} is unknown; try cp1252") from None

    def head_text(self) -> str:
        try:
            return self.head.decode(self.encoding, "replace")
        except (LookupError, UnicodeError):
            raise InputError(f"--encoding {self.encoding} is not an encoding of text files") from None

    @property
    def _errors(self) -> str:
        return text.WINDOWS_FALLBACK if self.encoding.startswith("utf-8") else "replace"

    def text(self) -> io.TextIOWrapper:
        """The whole input as text, with every kind of line end a newline."""
        return io.TextIOWrapper(io.BufferedReader(self, _CHUNK), self.encoding, self._errors)

    def utf8(self, size: int) -> Iterator[bytes]:
        """The same text in pieces of about `size` bytes, as UTF-8. Plain ASCII passes untouched."""
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self.encoding)(self._errors), True
        )
        reader, plain = io.BufferedReader(self), self.encoding == "utf-8"
        while piece := reader.read(size):
            if plain and piece.isascii() and b"\r" not in piece and decoder.getstate() == (b"", 0):
                yield piece
            else:
                yield decoder.decode(piece).replace("\ufeff", "").encode()
        yield decoder.decode(b"", True).encode()

    def readable(self) -> bool:
        return True

    def _is_paused(self) -> bool:
        with suppress(OSError, ValueError):  # not every stream can be waited on
            return self.size is None and not select.select([self._file], [], [], _PAUSE_SECONDS)[0]
        return False

    def readinto(self, buffer: Any) -> int:
        if data := self.head[self._given : self._given + len(buffer)]:
            buffer[: len(data)] = data
        elif self.on_pause and self._is_paused():
            self.on_pause()
        try:
            size = len(data) or int(self._stream.readinto1(buffer))
        except _DAMAGE as error:
            raise self._unreadable(error) from None
        self._given += size
        if self.on_progress and self.size:
            self.on_progress(self.position / self.size)
        self._refuse_past(self._limit, self._given)
        return size

    def close(self) -> None:
        if self._file is not None and not self.is_stdin:
            self._file.close()
        super().close()
