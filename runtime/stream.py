"""What travels between blocks: frames, their type, and tags."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Frame = NDArray[Any]

DTYPES = tuple(np.dtype(name) for name in ("float32", "float64", "complex64", "complex128"))


@dataclass(frozen=True, init=False)
class Stream:
    """The type of the frames on one connection.

    Attributes:
        dtype: float32, float64, complex64 or complex128.
        channels: None for frames of shape `(n,)`, otherwise frames are `(n, channels)`.
        rate: samples a second, or None where no source gives one.
    """

    dtype: np.dtype[Any]
    channels: int | None
    rate: float | None

    def __init__(self, dtype: DTypeLike = np.float64, channels: int | None = None, rate: float | None = None) -> None:
        if (dtype := np.dtype(dtype)) not in DTYPES:
            raise ValueError(f"dtype must be float32, float64, complex64 or complex128, not {dtype}")
        if channels is not None:
            channels = whole("channels", channels, minimum=1)
        if rate is not None and not 0 < rate < math.inf:
            raise ValueError(f"rate must be a positive number of samples a second, not {rate!r}")
        vars(self).update(dtype=dtype, channels=channels, rate=None if rate is None else float(rate))

    @classmethod
    def of(cls, frame: Frame, rate: float | None = None) -> Stream:
        """The stream that this frame belongs to."""
        return cls(frame.dtype, frame.shape[1] if frame.ndim == 2 else None, rate)

    @property
    def width(self) -> int:
        """Values in one sample: the channel count, or 1."""
        return self.channels or 1

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def real_dtype(self) -> np.dtype[Any]:
        """The real dtype of this precision."""
        return DTYPES[self.dtype.char in "dD"]

    @property
    def complex_dtype(self) -> np.dtype[Any]:
        """The complex dtype of this precision."""
        return DTYPES[2 + (self.dtype.char in "dD")]

    def replace(self, **changes: Any) -> Stream:
        """A copy with another `dtype`, `channels` or `rate`."""
        return Stream(**{**vars(self), **changes})

    def zeros(self, n: int) -> Frame:
        """A frame of n zero samples."""
        return np.zeros(n if self.channels is None else (n, self.channels), self.dtype)

    def __str__(self) -> str:
        channels = "" if self.channels is None else f" x {self.channels}"
        rate = "" if self.rate is None else f" at {self.rate:g} Hz"
        return f"{self.dtype}{channels}{rate}"


@dataclass(frozen=True)
class Tag:
    """A note on one sample. A `key` of "step" or "BLOCK.step" sets that live parameter at that sample."""

    offset: int
    key: str
    value: Any = None
    # The loop members that have passed this tag on, so that it goes round a loop only once.
    _trail: frozenset[int] = field(default=frozenset(), compare=False, repr=False)


def whole(name: str, value: Any, minimum: int = 0, maximum: int | None = None) -> int:
    """Return `value` as an int, or raise a ValueError that names it. A float such as 1e6 counts."""
    if type(value) is int and value >= minimum and (maximum is None or value <= maximum):
        return value
    number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not number or not math.isfinite(value) or value != int(value) or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    if maximum is not None and value > maximum:
        raise ValueError(f"{name} is {value}, above the limit of {maximum}")
    return int(value)


def as_frame(data: ArrayLike) -> Frame:
    """Return `data` as a contiguous frame. Integers and booleans become float64 with their values kept."""
    array = np.asarray(data)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"samples must be numbers, not {array.dtype}")
    if array.ndim not in (1, 2) or array.shape[1:] == (0,):
        raise ValueError(f"samples must have shape (n,) or (n, channels), not {array.shape}")
    dtype = array.dtype.newbyteorder("=")
    if dtype not in DTYPES:
        dtype = np.dtype(np.complex128 if dtype.kind == "c" else np.float32 if dtype == np.float16 else np.float64)
    return np.ascontiguousarray(array, dtype)
