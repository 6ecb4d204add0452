"""The rules for every output: it spares the inputs, and replaces an existing file only when it is complete."""

from __future__ import annotations

import contextlib
import errno
import os
import secrets
import shutil
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from .reader import PathLike

SIGMF_PAIR = (".sigmf-meta", ".sigmf-data")


class Users:
    """The files that the blocks of this process are using in one way."""

    def __init__(self) -> None:
        self._files: weakref.WeakKeyDictionary[object, Sequence[Path]] = weakref.WeakKeyDictionary()
        self._lock = threading.Lock()

    def add(self, block: object, files: Sequence[Path]) -> None:
        with self._lock:
            self._files[block] = files

    def discard(self, block: object) -> None:
        with self._lock:
            self._files.pop(block, None)

    def files(self) -> list[Path]:
        with self._lock:
            return [file for files in self._files.values() for file in files]


READING, WRITING = Users(), Users()


def members(path: Path) -> list[Path]:
    """The files that make up a recording: two for SigMF, otherwise one."""
    return [path.with_suffix(suffix) for suffix in SIGMF_PAIR] if path.suffix.lower() in SIGMF_PAIR else [path]


def locate(path: Path) -> Path:
    """The file that an input's name stands for: a SigMF recording may be named without its suffix."""
    meta = Path(str(path).removesuffix(".sigmf") + SIGMF_PAIR[0])
    return meta if not path.exists() and meta.exists() else path


def signature(file: Path) -> tuple[int, int, int]:
    """What changes when a file does."""
    status = file.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def same(one: Path, other: Path) -> bool:
    """Whether two paths lead to one file, through links of either kind."""
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raise an error unless `path` can be written, and is neither one of `inputs` nor being read by a FileSource."""
    path = Path(path).expanduser()
    given = [Path(name).expanduser() for name in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]
    spared = [file for name in given for file in members(locate(name))] + READING.files()
    for file in members(path):
        for other in spared:
            if same(file, other):
                raise ValueError(f"{path}: the output would overwrite the input {other}; choose another name")
        real = Path(os.path.realpath(file))
        if real.is_dir():
            raise IsADirectoryError(f"{file}: it is a folder; give the name of a file")
        if real.exists() and not real.is_file():
            raise OSError(f"{file}: it is a device or a pipe; give the name of an ordinary file")
        if not real.parent.is_dir():
            raise FileNotFoundError(f"{file}: the folder {file.parent} does not exist; make it first")
        if not os.access(real.parent, os.W_OK | os.X_OK) or (real.exists() and not os.access(real, os.W_OK)):
            raise PermissionError(f"{file}: there is no permission to write it; choose another place")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary path with the same suffix, and put that file in the place of `path` only on success."""
    check_output(path)
    target = Path(os.path.realpath(Path(path).expanduser()))
    temporary = target.with_name(f".corrflow-{secrets.token_hex(4)}{Path(path).suffix}")
    try:
        yield temporary
        put_in_place(temporary, target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, temporary, str(temporary)):
            raise
        raise write_error(path, error) from error
    finally:
        temporary.unlink(missing_ok=True)


def put_in_place(new: Path, target: Path) -> None:
    """Rename a finished file. It reaches the disk first, so that a power cut cannot lose both it and the old one."""
    if target.exists():
        with new.open("r+b") as file:
            os.fsync(file.fileno())
        shutil.copymode(target, new)
    os.replace(new, target)


def write_error(path: PathLike, error: OSError, outcome: str = "") -> OSError:
    """The same kind of error, in words that name the file and the fix."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    advice = "; free some space, or write to another disk" if full else ""
    reason = os.strerror(error.errno) if error.errno else error
    clear = type(error)(f"{path}: cannot write it: {reason}{advice}{outcome}")
    clear.errno = error.errno
    return clear
