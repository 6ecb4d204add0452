"""From bytes to lines: the encoding, any line end, and the limit on a line."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, cast

LONGEST_LINE = 1 << 20
LEGACY = "cp1252"
GZIP = b"\x1f\x8b\x08"
_BATCH = 1 << 18  # Characters. Below the limit on a line, so that only a batch's last line can be too long.
_LINES_IN_A_CELL = 10
# UTF-32 first, as its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
# Marks left by joining files, a DOS end of file, and rarer line ends.
_STRAYS = {"\ufeff": "", "\u200b": "", "\x1a": "", "\x0c": "", "\x85": "\n", "\u2028": "\n", "\u2029": "\n"}


class TableError(ValueError):
    """A fault in a table. The reader adds the file's name."""


def encoding_of(file: Path, stated: str | None = None) -> str | None:
    """The encoding of a text file, or None for one that is not text."""
    with _open(file) as stream:
        try:
            head = stream.read(1 << 16)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            return None
    marked = [encoding for mark, encoding in _MARKS.items() if head.startswith(mark)]
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8"
    if stated and not marked:
        return stated
    wide = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"] if b"\0" in head.rstrip(b"\0") else []
    for encoding in marked or wide or ["utf-8", LEGACY]:
        try:
            decoder = codecs.getincrementaldecoder(encoding)("replace" if encoding == LEGACY else "strict")
            text = decoder.decode(head).rstrip("\0")
        except UnicodeError:
            continue
        # Most bytes decode as something. A table without a mark is known by being mostly ASCII.
        plain = marked or encoding == "utf-8" or len(text.encode("ascii", "ignore")) > 0.7 * len(text)
        if text and plain and not _CONTROL.search(text):
            return encoding
    return marked[0] if head in _MARKS else None


def batches(file: Path, encoding: str) -> Generator[tuple[int, str], None, None]:
    """Runs of whole lines, each with the number of its first line. Only the file's last line can lack its end."""
    number = 1
    with io.TextIOWrapper(_open(file), encoding, errors="replace") as stream:
        try:
            while text := stream.read(_BATCH):
                text += stream.readline(LONGEST_LINE + 1)
                if len(text.removesuffix("\n").rpartition("\n")[2]) > LONGEST_LINE:
                    line = number + text.count("\n", 0, -1)
                    raise TableError(f"line {line} is longer than the limit of {LONGEST_LINE} characters")
                for _ in range(_LINES_IN_A_CELL):
                    if '"' not in text or not text.count('"') % 2:
                        break
                    text += stream.readline(LONGEST_LINE)
                text = text.rstrip("\0")
                for stray, meant in _STRAYS.items():
                    text = text.replace(stray, meant)
                yield number, text
                number += text.count("\n")
        except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
            raise TableError(f"it is truncated or damaged after line {number} ({error})") from None


def records(number: int, text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines of a batch, with those that one quoted cell spans joined."""
    lines = text.removesuffix("\n").split("\n")
    index = 0
    while index < len(lines):
        line, span = lines[index], 1
        if '"' in line and line.count('"') % 2 and _OPEN_QUOTE.search(line):
            ahead = enumerate(lines[index + 1 : index + _LINES_IN_A_CELL], 2)
            span = next((count for count, later in ahead if later.count('"') % 2), 1)
            line = " ".join(lines[index : index + span])
        yield number + index, line
        index += span


def _open(file: Path) -> IO[bytes]:
    with file.open("rb") as stream:
        packed = stream.read(len(GZIP)) == GZIP
    return cast(IO[bytes], gzip.open(file)) if packed else file.open("rb")
