"""The short-time Fourier transform and its exact inverse."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from ...runtime import Block, Frame, Stream
from ...runtime.stream import whole

__all__ = ["ISTFT", "STFT"]

LARGEST_SIZE = 2**20
_LENGTH_TAG = "stft_length"


class _Windowed(Block):
    """What the two directions share, and must agree on."""

    def __init__(self, size: int, hop: int | None, window: Any) -> None:
        self.size = whole(f"{self.name}'s size", size, minimum=2, maximum=LARGEST_SIZE)
        hop = max(self.size // 4, 1) if hop is None else hop
        self.hop = whole(f"{self.name}'s hop", hop, minimum=1, maximum=self.size)
        self.window = _window(window, self.size)
        self._overlap = self.size - self.hop
        # A tag belongs on the spectrum that is centred on its sample, not on the first that touches it.
        self._centring = max(self.size // (2 * self.hop) - 1, 0)


class STFT(_Windowed):
    """Cut a stream into overlapping windows, and give the spectrum of each as one sample.

    out[t, k] = Σ window[i]·x[(t + 1)·hop − size + i]·exp(−j2πki/size), with zeros before and after the stream

    A real stream gives size/2 + 1 bins, a complex one `size` bins in the order of `numpy.fft.fftfreq`. Several
    channels lie side by side within each bin: `out.reshape(len(out), bins, channels)`.

    Args:
        size: samples in a window.
        hop: samples from one window to the next; size/4 by default.
        window: a name that `scipy.signal.get_window` knows, or `size` values.

    Ports:
        x: any type -> out: complex, with bins × channels values, at 1/hop of the rate

    Example:
        >>> abs(STFT(4, hop=4, window="boxcar")([1, 1, 1, 1, 1, -1, 1, -1]))
        array([[4., 0., 0.],
               [0., 0., 4.]])
    """

    def __init__(self, size: int = 1024, hop: int | None = None, window: str | ArrayLike = "hann") -> None:
        super().__init__(size, hop, window)
        self.rate_ratio, self.tag_shift = Fraction(1, self.hop), self._centring

    def setup(self, x: Stream) -> Stream:
        self._held = np.zeros((x.width, self._overlap), x.dtype)
        self._taper = self.window.astype(x.real_dtype)
        return Stream(x.complex_dtype, (self.size if x.is_complex else self.size // 2 + 1) * x.width)

    def work(self, x: Frame) -> Frame | None:
        from scipy import fft

        samples = np.concatenate([self._held, x.reshape(len(x), len(self._held)).T], axis=1)
        count = (samples.shape[1] - self._overlap) // self.hop
        self._held = samples[:, count * self.hop :].copy()
        if not count:
            return None
        windows = sliding_window_view(np.ascontiguousarray(samples), self.size, axis=1)[:, :: self.hop] * self._taper
        spectra = fft.fft(windows) if np.iscomplexobj(windows) else fft.rfft(windows)
        return spectra.transpose(1, 2, 0).reshape(count, -1)

    def flush(self) -> Frame | None:
        if not self.position:
            return None
        padding = self._overlap + -(self.position + self._overlap) % self.hop
        spectra = self.work(np.zeros((padding, len(self._held)), self._held.dtype))
        if spectra is not None:
            self.add_tag(len(spectra) - 1, _LENGTH_TAG, self.position)
        return spectra


class ISTFT(_Windowed):
    """Turn the spectra of an `STFT` back into a stream with the same values, timing and length.

    out[n] = Σₜ window[i]·ifft(x[t])[i] / Σₜ window[i]², where i = n + size − (t + 1)·hop

    In a graph the `STFT` tags its last spectrum with the length. Arrays carry no tags, so give `length` there, or the
    result is padded by less than one hop. Other tags come back at the next multiple of `hop`.

    Args:
        size, hop, window: those of the `STFT`.
        real: whether the `STFT` was given a real stream.
        length: the most samples to give.

    Ports:
        x: complex, with bins × channels values -> out: the type that the `STFT` was given; one channel comes as `(n,)`

    Example:
        >>> spectra = STFT(8)([1, 2, 3, 4, 5], last=True)
        >>> ISTFT(8, length=5)(spectra).round(12)
        array([1., 2., 3., 4., 5.])
    """

    def __init__(
        self,
        size: int = 1024,
        hop: int | None = None,
        window: str | ArrayLike = "hann",
        real: bool = True,
        length: int | None = None,
    ) -> None:
        super().__init__(size, hop, window)
        self.real, self.length = real, None if length is None else whole("ISTFT's length", length)
        self.rate_ratio, self.tag_shift = self.hop, -self._centring * self.hop
        self._bins = self.size // 2 + 1 if real else self.size
        cover = np.bincount(np.arange(self.size) % self.hop, self.window**2)
        if cover.min() < 1e-8 * cover.max():
            raise ValueError(f"at a hop of {self.hop} this window leaves samples out for good; use a shorter hop")
        self._dual = self.window / np.resize(cover, self.size)

    def setup(self, x: Stream) -> Stream:
        if not x.is_complex or x.width % self._bins:
            raise ValueError(
                f"it needs complex spectra of {self._bins} bins a channel; give it the size of the STFT, "
                "and real=False if the STFT's input is complex"
            )
        channels = x.width // self._bins
        out = Stream(x.real_dtype if self.real else x.dtype, channels if channels > 1 else None)
        self._tail = np.zeros((-(-self.size // self.hop), self.hop, channels), out.dtype)
        self._taper = self._dual.astype(x.real_dtype)[:, None]
        self._end = self.length
        return out

    def work(self, x: Frame) -> Frame:
        from scipy import fft

        n, (reach, hop, channels) = len(x), self._tail.shape
        spectra = x.reshape(n, self._bins, channels)
        windows = (fft.irfft if self.real else fft.ifft)(spectra, self.size, axis=1) * self._taper
        total = np.concatenate([self._tail, np.zeros((n, hop, channels), self._tail.dtype)])
        for part in reversed(range(reach)):  # Oldest window first, so that rounding ignores the frame size.
            piece = windows[:, part * hop : (part + 1) * hop]
            total[part : part + n, : piece.shape[1]] += piece
        self._tail = total[n:].copy()
        for tag in self.tags:
            if tag.key == _LENGTH_TAG and self.length is None:
                self._end = tag.value
        start = self.position * hop - self._overlap
        out = total[:n].reshape(-1, channels)[max(-start, 0) : None if self._end is None else max(self._end - start, 0)]
        return out if channels > 1 else out[:, 0]

    def flush(self) -> None:
        """It holds the overlap back, but what is left of that at the end is only the STFT's padding."""


def _window(window: Any, size: int) -> NDArray[np.float64]:
    if isinstance(window, str) and window == "hann":  # The default should not wait for scipy.signal to load.
        return np.hanning(size + 1)[:-1]
    if isinstance(window, str):
        from scipy.signal import get_window

        return get_window(window, size)
    values = np.array(window, float)
    if values.shape != (size,) or not np.isfinite(values).all() or not values.any():
        raise ValueError(f"window must be a name, or {size} finite values that are not all zero")
    return values
