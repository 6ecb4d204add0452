"""Binary samples: their types, and their conversion to and from floats."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Frame = NDArray[Any]

_ALIASES = {
    "cfile": "cf32",
    "complex": "cf32",
    "complex64": "cf32",
    "complex128": "cf64",
    "float": "f32",
    "short": "i16",
}
_WORDS = {"float": "f", "uint": "u", "int": "i", "fc": "cf", "sc": "ci"}
_BITS = {"f": (32, 64), "i": (8, 16, 24, 32), "u": (8, 16, 32)}


def as_floats(values: Frame) -> Frame:
    """Numbers of any type in single or double precision. Integers keep their values."""
    single = values.dtype.char in "efF"
    wanted = np.result_type(np.float32 if single else np.float64, 1j if values.dtype.kind == "c" else 1)
    return values.astype(wanted, copy=False)


@dataclass(frozen=True)
class SampleType:
    """How a recording stores one sample. Its integers stand for the range from −1 to 1.

    Attributes:
        kind: "f", "i" or "u", as in NumPy.
        size: bytes in a real value, or in each half of a complex one.
    """

    kind: str
    size: int
    is_complex: bool = False
    order: str = "<"

    @classmethod
    def named(cls, name: str) -> SampleType | None:
        """The type that a name such as "cf32", "ci16_be", "cs8" or "float32" stands for."""
        name = name.lower()
        name = re.sub("|".join(_WORDS), lambda match: _WORDS[match[0]], _ALIASES.get(name, name))
        match = re.fullmatch(r"([cr]?)([fisu])(\d+)(?:_?([lb]e))?", name)
        if not match or int(match[3]) not in _BITS[kind := match[2].replace("s", "i")]:
            return None
        return cls(kind, int(match[3]) // 8, match[1] == "c", ">" if match[4] == "be" else "<")

    @property
    def itemsize(self) -> int:
        return self.size * (1 + self.is_complex)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that it streams as."""
        real = np.dtype(f"f{self.size}" if self.kind == "f" else "f8")
        return np.result_type(real, np.complex64) if self.is_complex else real

    def __str__(self) -> str:
        """Its name in SigMF."""
        order = "" if self.size == 1 else "_le" if self.order == "<" else "_be"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{8 * self.size}{order}"

    def decode(self, data: bytes) -> Frame:
        size = self.size
        if size in (1, 2, 4, 8):
            values = np.frombuffer(data, f"{self.order}{self.kind}{size}")
        else:  # NumPy has no such integer, so each becomes the high bytes of a wider one.
            wide = np.zeros((len(data) // size, 8), np.uint8)
            wide[:, slice(8 - size, 8) if self.order == "<" else slice(size)] = np.frombuffer(data, "u1").reshape(
                -1, size
            )
            values, size = wide.view(f"{self.order}i8").ravel(), 8
        if self.kind == "f":
            return values.astype(f"f{size}", copy=False).view(self.dtype)
        values = values * 2.0 ** (1 - 8 * size)
        return (values - 1 if self.kind == "u" else values).view(self.dtype)

    def quantise(self, frame: Frame) -> tuple[Frame, int]:
        """The values to store, with I and Q side by side, and how many of them did not fit."""
        if self.is_complex:
            frame = frame.astype(np.result_type(frame, np.complex64), copy=False)
        values = frame.view(frame.real.dtype).reshape(len(frame), -1)
        if self.kind == "f":
            with np.errstate(over="ignore"):
                stored = values.astype(f"{self.order}f{self.size}", copy=False)
            narrowed = self.size < values.itemsize
            return stored, int(np.isinf(stored).sum() - np.isinf(values).sum()) if narrowed else 0
        full = 2.0 ** (8 * self.size - 1)
        # Exactly 1 is one step past the largest integer. That is rounding, not clipping.
        clipped = int(np.count_nonzero(~(np.abs(values) <= 1)))
        steps = np.minimum(np.rint(np.nan_to_num(np.clip(values, -1, 1)).astype(np.float64) * full), full - 1)
        size = 4 if self.size == 3 else self.size
        return (steps + full if self.kind == "u" else steps).astype(f"{self.order}{self.kind}{size}"), clipped

    def encode(self, frame: Frame) -> tuple[bytes, int]:
        stored, clipped = self.quantise(frame)
        if self.size == 3:
            stored = stored.view(np.uint8).reshape(-1, 4)[:, slice(3) if self.order == "<" else slice(1, 4)]
        return stored.tobytes(), clipped
