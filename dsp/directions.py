"""Direction finding: Capon, MUSIC and SRP-PHAT, for narrowband IQ and for wideband recordings."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from .arrays import SensorArray
from .checks import Array, count, number, positive
from .tolerance import field_of_view, spacings

__all__ = ["DirectionFinder", "find_directions"]

METHODS = ("auto", "capon", "music", "srp-phat")
SPEED_OF_SOUND = 343.0
_MOST_BINS = 256  # The most telling ones; more add time and no accuracy.
_PROMINENCE = 0.03  # Of the spectrum's range, for a peak to be considered.
_LEAST_SHARE = 0.2  # Of the strongest wideband source's, for another to count.
# A bin this far below a neighbour, or below the strongest, may hold only what the window lets through of a tone.
_NEAR_LEAKAGE, _FAR_LEAKAGE = 2e-3, 1e-6
_LEAST_LOUDNESS = 0.15  # The part of a bin that always goes by loudness, so that a brief source shows over a hum.
_CHANCE = 1e-7  # That noise alone passes for a source.
_PURE = 0.02  # A bin holds one plane wave if that fits it this much more closely than the average direction does.
_LEAST_PURE = 0.03  # Of all bins' weight, in such bins, for a source to count whatever its share.


class Direction(NamedTuple):
    """An angle in degrees, and its level in dB against the strongest direction.

    A narrowband level is a power. A wideband one is the share of the spectrum that the source accounts for.
    """

    angle: float
    level: float


class DirectionFinder:
    """Gathers the spatial statistics of a stream in bounded memory, and tells where its sources are.

    Pauses have little say, and a click on one sensor hardly more than any other moment. Snapshots that are not
    finite, and dead sensors, are left out.

    Args:
        array: the sensors.
        rate: samples a second of a real, wideband stream.
        speed: of its waves, in metres a second.
        wavelength: in metres, for a complex, narrowband stream; then the rate is not needed.
        band: the lowest and the highest frequency to use, in Hz.
        memory: the samples over which the past fades; None keeps it all.

    Attributes:
        angles: the directions that are searched, in degrees. A line of sensors sees only half the circle.
    """

    def __init__(
        self,
        array: SensorArray,
        rate: float | None = None,
        *,
        speed: float = SPEED_OF_SOUND,
        wavelength: float | None = None,
        band: tuple[float, float] | None = None,
        memory: float | None = None,
    ) -> None:
        if len(array) < 2:
            raise ValueError("direction finding needs at least two sensors")
        self.array, self.narrowband = array, wavelength is not None
        low, high = (0, math.inf) if band is None else (number("band", edge, 0) for edge in band)
        if low > high:
            raise ValueError(f"the band's limits are reversed: give the lower first, as in {high:g},{low:g}")
        if wavelength is not None:
            self._size, self._waves = 1, np.array([1 / positive("wavelength", wavelength)])
        elif rate is None:
            raise ValueError("direction finding needs the rate of a real stream, or the wavelength of a complex one")
        else:
            crossing = spacings(array)[1] / positive("speed", speed) * positive("rate", rate)
            self._size = 2 ** round(math.log2(min(max(min(0.032 * rate, 2048), 8 * crossing, 64), 2**16)))
            frequencies = np.fft.rfftfreq(self._size, 1 / rate)
            self._bins = 2 + np.flatnonzero((frequencies[2:-1] >= low) & (frequencies[2:-1] <= high))
            if not len(self._bins):
                raise ValueError(
                    f"the band from {low:g} to {high:g} Hz holds none of the frequencies that are analysed, "
                    f"{frequencies[2]:g} to {frequencies[-2]:g} Hz in steps of {frequencies[1]:g}"
                )
            self._waves = frequencies[self._bins] / speed
        self._fading = 1.0 if memory is None else math.exp(-self._size / positive("memory", memory))
        first, last = field_of_view(array)
        self._ring = last - first == 360
        self.angles = np.linspace(first, last, round((last - first) * (10 if self.narrowband else 2)) + 1)
        self._power = np.zeros(len(self._waves))
        self._squares = np.zeros((2, len(self._waves)))  # Of the snapshots' weights: equal ones, and by loudness.
        self._held = np.zeros((0, len(array)), np.float32)
        # Of x (scaled to unit length, if wideband), of its phases, and of its phases weighted by loudness.
        self._sums = np.zeros((3, len(self._waves), len(array), len(array)), complex)

    def add(self, x: ArrayLike) -> None:
        """Take more samples, of shape (n, sensors). A shallow copy made before is not changed."""
        samples, sensors = np.asarray(x), len(self.array)
        if samples.shape[1:] != (sensors,):
            raise ValueError(f"the array has {sensors} sensors, but the samples have the shape {samples.shape}")
        if np.iscomplexobj(samples) != self.narrowband:
            raise ValueError("complex samples need a wavelength, and real ones a rate and no wavelength")
        samples = np.concatenate([self._held, samples])
        whole = len(samples) // self._size * self._size
        self._held = samples[whole:].copy()
        step = max(2**15, self._size)
        for start in range(0, whole, step):
            self._gather(samples[start : min(start + step, whole)].T.reshape(sensors, -1, self._size))

    def spectrum(self, method: str = "auto", sources: int | None = None) -> Array:
        """The power at each of `angles`, with a peak of 1; all zero if nothing has been heard.

        Args:
            method: "capon", "music" or "srp-phat"; "auto" is MUSIC for narrowband and SRP-PHAT for wideband.
            sources: the size of MUSIC's signal subspace; by default the eigenvalues decide.
        """
        method = self.resolve(method)
        sensors, R, waves, weights = self._statistics(method)
        total = np.zeros(len(self.angles))
        if not len(R):
            return total
        values, vectors = np.linalg.eigh(R)
        if method == "music":
            emphasis = np.arange(len(sensors)) < len(sensors) - self._rank(values, sources)[:, None]
        else:
            emphasis = values if method == "srp-phat" else 1 / (values + (1e-9 if self.narrowband else 1e-2))
        paths = -2 * np.pi * self.array.delays(self.angles, 1)[sensors]
        paths -= paths.mean(axis=0)
        for wave, weight, basis, emphases in zip(waves, weights, vectors, emphasis, strict=True):
            power = emphases @ np.abs(basis.conj().T @ np.exp(1j * wave * paths)) ** 2 / len(sensors)
            if method == "srp-phat" and not self.narrowband:
                # The broad lobes of two tones would merge, so a bin's narrows as far as one plane wave explains it.
                peak, spread = power.max(), max(1 - power.mean() / len(sensors), 1e-9)
                misfit = max(1 - peak / len(sensors), 1e-12)
                power = peak * np.maximum(power / peak, 0) ** max(min(0.1 * spread / misfit, 30 / spread), 1)
            elif method != "srp-phat":
                # One bin's sharp peak must not outvote all the others.
                power = 1 / (power + (1e-12 if self.narrowband or method == "capon" else 1e-2))
                power /= power.max()
            total += weight * power
        return total / total.max()

    def directions(self, method: str = "auto", sources: int | None = None) -> list[Direction]:
        """The `sources` strongest directions, strongest first; by default, all that stand out from noise."""
        return self.peaks(self.spectrum(method, sources), method, sources)

    def peaks(self, spectrum: Array, method: str = "auto", sources: int | None = None) -> list[Direction]:
        """As `directions`, from a `spectrum` that was made with the same arguments."""
        from scipy.signal import find_peaks

        sources = None if sources is None else count("sources", sources)
        if not np.ptp(spectrum) > 1e-9 or (sources is None and not self.hears_a_source()):
            return []
        # Past its ends a line's spectrum is mirrored, and a ring's goes round.
        n = len(spectrum) - self._ring
        extended = np.pad(spectrum[:n], n, "wrap" if self._ring else "reflect")
        sharp = self.narrowband and self.resolve(method) != "srp-phat"
        shape = np.log(extended) if sharp else extended
        found, details = find_peaks(shape, prominence=0)
        inside = (found >= n) & (found < 2 * n)
        found, prominence = found[inside], details["prominences"][inside]
        order = np.argsort(-(extended[found] if sharp else prominence), kind="stable")
        most = sources or len(self.array) - 1
        if sources is None:
            order = order[prominence[order] >= min(0.5 if sharp else _PROMINENCE * np.ptp(shape), prominence.max())]
            if self.narrowband:
                most = int(self._rank(np.linalg.eigvalsh(self._statistics("music")[1]), None)[0])
        found = found[order[: most if self.narrowband else most + 4]]
        before, at, after = shape[found - 1], shape[found], shape[found + 1]
        offsets = (before - after) / np.minimum(2 * (before - 2 * at + after), -1e-300)
        angles = self.angles[found - n] + offsets * (self.angles[1] - self.angles[0])
        # The height of a peak says little of a source's power, and it may be only another source's sidelobe.
        pure = np.zeros(len(angles)) if self.narrowband else self._pure_shares(angles)
        power = self._powers(angles) if self.narrowband else np.maximum(self._shares(angles), pure)
        best = np.argsort(-power, kind="stable")[:most]
        if sources is None and not self.narrowband:
            best = best[(power[best] >= _LEAST_SHARE * power.max()) | (pure[best] >= _LEAST_PURE)]
        if sources is None and self.narrowband and not sharp:
            best = best[self._in_signal_space(angles[best]) | (best == best[0])]
        levels = 10 * np.log10(power / power.max())
        angles = 180 - (180 - angles) % 360
        return [Direction(round(float(angles[i]), 2) + 0.0, float(levels[i])) for i in best]

    def hears_a_source(self) -> bool:
        """Whether the sensors have more in common than independent noise would have by chance."""
        from scipy.special import gammainccinv

        sensors, R, waves, _ = self._statistics("srp-phat")
        if not len(R):
            return False
        i, j = np.triu_indices(len(sensors), 1)
        pairs = R[:, i, j] * np.sqrt(self._blend()[1][np.searchsorted(self._waves, waves)])[:, None]
        energy = (np.abs(pairs) ** 2).sum(axis=1)
        if energy.max() > gammainccinv(len(i), _CHANCE / len(self._waves)):
            return True
        # A faint or brief source shows in no single bin, but all bins agree on its direction.
        paths, steered = self.array.delays(self.angles, 1)[sensors], np.zeros(len(self.angles))
        for wave, row in zip(waves, pairs, strict=True):
            upper, a = np.zeros(R.shape[1:], complex), np.exp(-2j * np.pi * wave * paths)
            upper[i, j] = row
            steered += (a.conj() * (upper @ a)).sum(axis=0).real
        variance = energy.sum() / (2 if self.narrowband else 1)  # The window makes neighbouring bins alike.
        return bool(steered.max() > math.sqrt(-2 * math.log(_CHANCE) * variance))

    def polarities(self) -> Array:
        """For each sensor of a real stream 1, or -1 if it is wired the other way round from most, or 0 if unknown."""
        sensors, R, waves, _ = self._statistics("srp-phat", most=None)
        signs, bins = np.zeros(len(self.array)), np.searchsorted(self._waves, waves)
        if not len(R):
            return signs
        # Sensors under a fifth of a wavelength apart are nearly in phase, wherever the sound comes from.
        places = self.array.positions[sensors]
        close = np.multiply.outer(waves, np.linalg.norm(places[:, None] - places, axis=2)) < 0.2
        close &= ~np.eye(len(sensors), dtype=bool) & (self._power > self._leakage())[bins, None, None]
        scores = close * R * np.sqrt(self._blend()[1][bins])[:, None, None]
        say = np.abs(scores) ** 2
        sure = (say.max(axis=0) > 20) | (scores.real.sum(axis=0) ** 2 > 25 * close.sum(axis=0))
        agreement = sure * (say * R.real).sum(axis=0) / np.maximum(say.sum(axis=0), 1e-300)
        agreement[np.abs(agreement) < 0.3] = 0
        sides = np.linalg.eigh(agreement)[1][:, -1]
        sides = np.sign(sides) * (np.abs(sides) > 1e-6) * agreement.any(axis=0)
        if sides.any() and (agreement * np.outer(sides, sides) >= 0).all():
            signs[sensors] = sides * np.sign(sides.sum() or sides[sides != 0][0])
        return signs

    def resolve(self, method: str) -> str:
        """The method that this name stands for."""
        if method not in METHODS:
            raise ValueError(f"the direction finder must be one of {', '.join(METHODS)}, not {method!r}")
        return method if method != "auto" else "music" if self.narrowband else "srp-phat"

    def _gather(self, segments: Array) -> None:
        """Add segments of shape (sensors, count, size)."""
        from scipy import fft

        with np.errstate(all="ignore"):
            if self.narrowband:
                x = segments.astype(complex)
            else:
                x = fft.rfft(segments * np.hanning(self._size + 1)[:-1])[..., self._bins]
            x = np.ascontiguousarray(x.transpose(2, 0, 1))
            power = x.real**2 + x.imag**2
            total = power.sum(axis=1, keepdims=True)
            x = np.where(np.isfinite(total), x, 0)
            power, total = (np.where(np.isfinite(total), part, 0) for part in (power, total))
            ages = self._fading ** np.arange(x.shape[2])[::-1]
            # The median sensor's amplitude, which a click on another does not raise.
            middle = np.sort(power, axis=1)[:, None, (power.shape[1] - 1) // 2]
            middle = np.where(middle > 0, middle, total / power.shape[1])
            kept = _without_impulses(total[0, 0]) if self.narrowband else 1
            level = middle * np.where(total > 0, kept / total, 0) if self.narrowband else middle
            say = np.array([ages * (total > 1e-300), ages * np.sqrt(level)])
            scaled = (
                x * np.sqrt(np.where(norm > 1e-300, weight / norm, 0))
                for weight, norm in ((ages * kept, total), (say[0], power), (say[1], power))
            )
            fresh = np.array([part @ part.conj().transpose(0, 2, 1) for part in scaled])
        self._sums = self._sums * self._fading ** len(ages) + fresh
        self._squares = self._squares * self._fading ** (2 * len(ages)) + (say[:, :, 0] ** 2).sum(axis=2)
        self._power = self._power * self._fading ** len(ages) + total[:, 0] @ ages

    def _blend(self) -> tuple[Array, Array]:
        """For each bin, the part that goes by loudness, and the number of equal snapshots that the blend is worth.

        Equal weights let a quiet talker be heard between a loud one's words. But if they lose much of what the
        sensors share even in the clearest bins, most moments hold only noise, and loudness takes over.
        """
        i, j = np.triu_indices(len(self.array), 1)
        totals = np.maximum(np.einsum("skmm->skm", self._sums[1:]).real.max(axis=2), 1e-300)
        scatter = self._squares / totals / totals
        equal, loud = np.abs(self._sums[1:, :, i, j]).mean(axis=2) / totals
        clarity = equal**2 * (self._power > self._leakage())
        kept = clarity @ equal / max(clarity @ loud, 1e-300)
        overall = 1 if self.narrowband else np.clip((0.7 - kept) / 0.2, _LEAST_LOUDNESS, 1)
        # One wave alone in the loud moments, as of a tone, is only blurred by the others.
        part = np.where(loud > 0.99, 1, overall)
        return part, 1 / np.maximum((1 - part**2) * scatter[0] + part**2 * scatter[1], 1e-30)

    def _leakage(self) -> Array:
        """The power that each bin may owe to others."""
        nearby = sliding_window_view(np.pad(self._power, 8), 17).max(axis=1)
        return np.maximum(_NEAR_LEAKAGE * nearby, _FAR_LEAKAGE * self._power.max())

    def _statistics(self, method: str, most: int | None = _MOST_BINS) -> tuple[Array, Array, Array, Array]:
        """The live sensors; and for the telling bins their covariance with a mean diagonal of 1, waves and weight."""
        sums = self._sums
        levels = np.einsum("kmm->m", sums[0]).real
        sensors = np.flatnonzero(levels > 1e-2 * np.sort(levels)[len(levels) // 2])
        R = sums[int(method == "srp-phat")][:, sensors][:, :, sensors]
        diagonal = np.einsum("kmm->km", R).real
        bins = np.flatnonzero((diagonal > 1e-200).all(axis=1) & (len(sensors) > 1))
        if not len(bins):
            return sensors, R[bins], bins, bins
        # Unequal levels are gain errors in a wideband stream, but in a narrowband one they may be standing waves.
        scale = np.sqrt(diagonal[bins].mean(axis=1, keepdims=True) if self.narrowband else diagonal[bins])
        R = R[bins] / (scale[:, :, None] * scale[:, None, :])
        part, snapshots = self._blend()
        if method == "srp-phat" or not self.narrowband:
            loud = sums[2, bins][:, sensors][:, :, sensors]
            scale = np.sqrt(np.maximum(np.einsum("kmm->km", loud).real, 1e-300))
            R += part[bins, None, None] * (loud / (scale[:, :, None] * scale[:, None, :]) - R)
        coherence = (np.abs(R) ** 2).sum(axis=(1, 2)) / len(sensors) - 1
        # A bin counts less if it holds only noise, or if its waves are too long for the array to resolve.
        chance = 3 * (len(sensors) - 1) / snapshots[bins]
        weights = np.maximum(coherence - chance, 1e-3 * np.abs(coherence) + 1e-12)
        weights *= np.minimum(self._waves[bins] * spacings(self.array)[1], 1)
        leakage = self._leakage()[bins]
        weights /= 1 + (leakage / np.maximum(self._power[bins], 1e-20 * leakage + 1e-300)) ** 2
        best = np.argsort(-weights)[:most]
        return sensors, R[best], self._waves[bins[best]], weights[best]

    def _rank(self, values: Array, sources: int | None) -> Array:
        """How many of each bin's rising eigenvalues belong to sources."""
        most = values.shape[1] - 1
        if sources is not None:
            return np.full(len(values), count(f"sources, for MUSIC on {most + 1} sensors,", sources, 1, most))
        # The eigenvalues of noise spread out when the snapshots are few.
        scatter = min(math.sqrt((most + 1) / self._blend()[1][0]), 0.7) if self.narrowband else 0
        floor = np.maximum(
            max(2, 1.2 * ((1 + scatter) / (1 - scatter)) ** 2) * values[:, :1],
            (1e-9 if self.narrowband else 0.2) * values[:, -1:],
        )
        return np.clip((values > floor).sum(axis=1), 1, most)

    def _in_signal_space(self, angles: Array) -> Array:
        """Which narrowband directions are sources, and not their sidelobes."""
        sensors, R, waves, _ = self._statistics("music")
        values, vectors = np.linalg.eigh(R)
        signals = vectors[0, :, -self._rank(values, None)[0] :]
        a = self.array.steering(angles, 1 / waves[0])[sensors]
        return (np.abs(signals.conj().T @ a) ** 2).sum(axis=0) > 0.5 * len(sensors)

    def _powers(self, angles: Array) -> Array:
        """The powers of narrowband sources at these angles, by least squares."""
        sensors, R, waves, _ = self._statistics("music")
        separate = np.linalg.pinv(self.array.steering(angles, 1 / waves[0])[sensors], 1e-2)
        signal = R[0] - np.linalg.eigvalsh(R[0])[0] * np.eye(len(sensors))
        return np.maximum(np.einsum("im,mn,in->i", separate, signal, separate.conj()).real, 1e-30)

    def _pure_shares(self, angles: Array) -> Array:
        """How much of a wideband stream lies in bins that hold nothing but a wave from each angle, as a tone's do."""
        sensors, R, waves, weights = self._statistics("srp-phat")
        paths = self.array.delays(np.concatenate([angles, self.angles[::10]]), 1)[sensors]
        a = np.exp(-2j * np.pi * np.multiply.outer(waves, paths))
        misfit = 1 - (a.conj() * (R @ a)).sum(axis=1).real / len(sensors) ** 2
        misfit, spread = misfit[:, : len(angles)], misfit[:, len(angles) :].mean(axis=1, keepdims=True)
        # A bin that fits two of the angles, as where the array aliases, speaks for neither.
        fits = misfit < _PURE * spread
        return weights @ (fits & (fits.sum(axis=1, keepdims=True) == 1)) / weights.sum()

    def _shares(self, angles: Array) -> Array:
        """How much of a wideband stream each angle accounts for, beside diffuse sound and the sensors' own noise."""
        from scipy.optimize import nnls

        sensors, R, waves, weights = self._statistics("srp-phat")
        i, j = np.triu_indices(len(sensors), 1)
        paths, places = self.array.delays(angles, 1)[sensors], self.array.positions[sensors]
        plane = np.exp(-2j * np.pi * np.multiply.outer(waves, paths[i] - paths[j]))
        diffuse = np.sinc(2 * np.outer(waves, np.linalg.norm(places[i] - places[j], axis=1)))
        table = (np.dstack([plane, diffuse, R[:, i, j]]) * np.sqrt(weights)[:, None, None]).reshape(-1, len(angles) + 2)
        table = np.vstack([table.real, table.imag])
        return np.maximum(nnls(table[:, :-1], table[:, -1])[0][:-1], 1e-6)


def _without_impulses(power: Array) -> Array:
    """The powers of successive snapshots, with those cut down that tower over the 64 around them."""
    runs = np.pad(power, (0, -len(power) % 64), "symmetric").reshape(-1, 64)
    ceiling = 6 * np.quantile(runs, 0.75, axis=1, keepdims=True)
    return np.minimum(runs, np.where(ceiling > 0, ceiling, np.inf)).ravel()[: len(power)]


def find_directions(
    x: ArrayLike,
    array: SensorArray,
    rate: float | None = None,
    *,
    method: str = "auto",
    sources: int | None = None,
    **options: Any,
) -> list[Direction]:
    """The directions of the sources in `x`, of shape (n, sensors), strongest first. See `DirectionFinder`."""
    finder = DirectionFinder(array, rate, **options)
    finder.add(x)
    return finder.directions(method, sources)
