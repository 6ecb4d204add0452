"""What the commands print: results on standard output, everything else on standard error."""

from __future__ import annotations

import codecs
import contextlib
import io
import json
import logging
import math
import os
import sys
import unicodedata
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

_SPELLINGS = {"−": "-", "–": "-", "—": "-", "→": "->", "≈": "~", "≤": "<=", "≥": ">=", "∞": "inf", "±": "+-", "×": "x"}
_SPELLINGS |= {"°": " deg", "µ": "u", "·": "*", "…": "...", "‖": "||", "ᴴ": "^H", "ᵀ": "^T", "²": "^2"}


def _spelled(error: UnicodeError) -> tuple[str, int]:
    """A character in ASCII, for a console that lacks it."""
    assert isinstance(error, UnicodeEncodeError)
    char = error.object[error.start]
    greek = unicodedata.name(char, "").partition("GREEK SMALL LETTER ")[2].lower().replace("lamda", "lambda")
    return _SPELLINGS.get(char) or greek or char.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error("corrflow.spelled", _spelled)


class _Console:
    """A text stream that never raises, so that printing cannot cost a command its files. It keeps the first error."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        self._try(self._stream.write, text.encode(encoding, "corrflow.spelled").decode(encoding))
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, action: Any, *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self.error = self.error or error
            with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())  # Or Python fails again as it flushes on exit.


@contextlib.contextmanager
def safe_printing() -> Iterator[None]:
    """Let no print fail. Results that were lost are an error at the end, unless their reader, such as `head`, left."""
    out, err = (_Console(stream or io.StringIO()) for stream in (sys.stdout, sys.stderr))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            yield
        finally:
            out.flush()
    if out.error and not isinstance(out.error, BrokenPipeError):
        raise OSError(f"cannot print the results: {out.error.strerror}; any files were written")


@contextlib.contextmanager
def compiling_shown(always: bool = False) -> Iterator[None]:
    """On a terminal, or `always`, say what is being compiled, so that a first start explains its wait."""
    logger, handler = logging.getLogger("corrflow.compiling"), logging.StreamHandler()
    if logger.handlers or not (always or sys.stderr.isatty()):
        yield
        return
    handler.setFormatter(logging.Formatter("corrflow: %(message)s"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def warn(message: str) -> None:
    print(f"corrflow: warning: {message}", file=sys.stderr)


def print_json(result: dict[str, Any]) -> None:
    """Print one strict JSON object: complex values as [re, im], and null for what is not finite."""
    print(json.dumps(_plain(result), allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return [_plain(value.real), _plain(value.imag)]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
