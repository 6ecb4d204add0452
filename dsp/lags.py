"""Where in time an output depends on an input: the delay between them, and what a model's taps leave out.

Everything here works on innovations: what each sample adds to the samples before it. They are uncorrelated whatever the
colour of the signal, so a correlation with them belongs to its own lag and its chance size is known.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from .checks import Array
from .regression import Regression, lagged, span, spike_limit

_ORDER = 32  # Of the linear predictors, over all channels.
_ROWS = 2**15  # Enough for any fit here.
_SURE = 1e-6  # A chance below this is no chance.
_SEARCHED = 160  # Taps on each side of a response's peak.
_LONGEST_LOOP = 32
_FEWEST_MOVES = 10  # An input that moves less often is a test signal, and no controller's work.


@dataclass(frozen=True)
class Evidence:
    """How much of a residual the input explains from one side of a model's taps.

    Attributes:
        scores: for each distance 1, 2, ... from the taps, the correlation in standard deviations of chance.
        chance: the probability of such scores if the residual were independent of the input.
        power, share: what the lags that stand out explain of the residual's power, and that as a share.
        distance: how far those lags reach.
    """

    scores: Array
    chance: float = 1.0
    power: float = 0.0
    share: float = 0.0
    distance: int = 0

    @property
    def sure(self) -> bool:
        return self.chance < _SURE


def before(residual: Array, x: Array, usual: float = 0.0) -> Evidence:
    """Whether the residual foretells later samples of x, which no causal system without feedback can.

    Spikes would drown the correlation, so they are left out. But an input with rare edges makes a model's own errors
    rare and large too, so the errors up to `usual` also get a hearing.
    """
    sizes, u = np.abs(_centred(residual)), innovations(x)
    limits = [limit := spike_limit(sizes), *[usual] * bool(np.any((sizes > limit) & (sizes <= usual)))]
    sparse = not is_restless(x)
    found = [_evidence(_centred(np.where(sizes <= most, residual, np.nan)[:, None]), u, sparse) for most in limits]
    return max(found, key=lambda evidence: (evidence.sure * evidence.power, -evidence.chance))


def _evidence(e: Array, u: Array, sparse: bool) -> Evidence:
    white, reach = innovations(e), _reach(u)
    if reach < 1 or not white.any() or not u.any():
        return Evidence(np.zeros(0))
    lags = np.arange(1, reach + 1)
    inflation, dependence = _colour(white, u)

    def squares(of: Array) -> tuple[Array, Array]:
        """The squared correlations, and their sizes by chance. Those follow the signals' levels, impulses included."""
        chance = _correlation(np.abs(u) ** 2, np.abs(of) ** 2)[lags]
        return np.abs(_correlation(u, of)[lags]) ** 2, np.maximum(chance, 1e-9 * np.sum(np.abs(of) ** 2))

    scores = np.divide(*squares(white)) / inflation
    # Distances are judged in octaves, each by its sum, for a long faint tail, and by its peak, for an echo.
    octaves = np.split(np.arange(reach), 2 ** np.arange(1, reach.bit_length()) - 1)
    chances: list[float] = []
    counted = np.zeros(scores.shape, bool)
    for octave in octaves:
        part = scores[octave]
        alike = min(dependence, len(octave))
        together = scipy.special.chdtrc(part.size / alike, part.sum() / alike)
        alone = scipy.special.chdtrc(1, part) * part.size
        counted[octave] = (together < _SURE) | (alone < 1e-4)
        # Near lags are likelier to matter, so they get more of the allowed chance.
        rank = len(chances) + 1
        chances.append(min(together, alone.min()) * rank * (rank + 1) * (1 + (part.size > 1)))
    found, expected = squares(e)
    total = float(np.mean(np.abs(e) ** 2))
    power = float(np.clip(np.sum(found - expected, where=counted) / len(e) ** 2, 0, total))
    excess = np.cumsum(np.sum(scores - 1, axis=1, where=counted))
    distance = 1 + int(np.argmax(excess >= 0.97 * excess[-1]))
    evidence = Evidence(np.sqrt(scores.max(axis=1)), min(1.0, *chances), power, power / total, distance)
    # A step test has too few edges for statistics. Most of the error lying right beside them is proof enough.
    beside = np.cumsum(found[: reach // 5].sum(axis=1) / len(e) ** 2 - total * u.shape[1] / len(e))
    if sparse and not evidence.sure and len(beside) and (power := min(float(beside.max()), total)) > total / 2:
        return Evidence(evidence.scores, 0.0, power, power / total, 1 + int(np.argmax(beside >= 0.97 * power)))
    return evidence


def beyond(residual: Array, x: Array, taps: int, usual: float = 0.0) -> Evidence:
    """Whether x from before the last tap explains the residual. It is `before` with time reversed."""
    return before(residual[taps - 1 :][::-1], x[: len(x) - taps + 1][::-1], usual)


def find_delay(x: Array, d: Array, taps: int) -> int:
    """The lag of d behind x at which a response of this many taps should start; 0 if the two seem unrelated."""
    width = x.shape[1]
    if (peak := _strongest_lag(x, d)) is None:
        return 0
    room = max((len(d) - abs(peak)) // (8 * width), 1)
    first = peak - min(taps - 1, _SEARCHED // width, room)
    last = peak + min(taps + 2, _SEARCHED // width + 1, room)
    fit, starts = _regression(x, d, first, last), np.arange(min(peak + 2, last) - first + 1)
    left = fit.residuals([np.arange(fit.size)[start * width : (start + taps) * width] for start in starts])
    best = int(left.argmin())
    # The latest start that is as good as the best, but for what noise explains, puts the response at tap 0.
    noise = left[best] / max(fit.used.sum() - fit.size, 1)
    trifle = np.clip(0.25 * left[best], 1e-5 * fit.energy, 5e-4 * fit.energy)
    good = left <= left[best] + noise * (16 + 2 * width * np.abs(starts - best)) + trifle
    return first + int(starts[good][-1]) if not good.all() else max(first, peak - taps // 4)


def in_a_loop(x: Array, d: Array, lead: int) -> bool:
    """Whether d, which foretells x by up to `lead` samples, does so through feedback rather than by being early.

    In a loop each signal drives the other, and the product of the two effects, each over the noise, is about the square
    of the loop's gain. An early output has no effect of x's past at all, or else two effects far above the noise.
    """
    if lead > _LONGEST_LOOP or not is_coloured(x) or np.sum(np.abs(innovations(x)) > 1) < _FEWEST_MOVES:
        return False
    width, lead = x.shape[1], max(lead, 2)
    fit = _regression(x, d, -lead, max(min(_LONGEST_LOOP // width, len(d) // (10 * width)), 1))
    columns, now, near = np.arange(fit.size), lead * width, 4 * width
    subsets = [columns, columns[now:], columns[: now + width], columns[: now + width + near]]
    both, no_future, no_past, near_past = fit.residuals(subsets) + 1e-12 * fit.energy
    future, past, rows = no_future / both - 1, no_past / both - 1, fit.used.sum()
    chance = min(
        scipy.special.chdtrc(fit.size - now, past * rows), scipy.special.chdtrc(near, (no_past / near_past - 1) * rows)
    )
    return bool(chance < 1e-3 and future * past < 3)


def odds_of_a_controller(x: Array, d: Array) -> float:
    """Twice the log of the odds that x follows d within the sample, against that d follows x.

    A proportional controller makes x a multiple of d plus white noise, so that once d is known the past says no more
    about x, however coloured x is. Without a loop only a coincidence gives that. Where the past does say more, it is 0.
    """
    past, gains = 4, []
    rows = lagged(np.column_stack([x, d]) - np.nanmean(np.column_stack([x, d]), axis=0), past + 1)[:_ROWS]
    for own in (0, 1):
        fit = Regression(rows.reshape(len(rows), -1)[:, [1 - own, *range(2, 2 * past + 2)]], rows[:, 0, own])
        alone, helped = fit.residuals([np.arange(1), np.arange(fit.size)]) + 1e-9 * fit.energy + 1e-300
        gains.append(fit.used.sum() * np.log(alone / helped))
    return float(gains[1] - gains[0]) if scipy.special.chdtrc(2 * past, max(gains[0], 0)) > 1e-3 else 0.0


def is_restless(x: Array) -> bool:
    """Whether most samples bring something new, as noise going round a loop makes them. A test signal's do not."""
    errors = np.abs(_prediction_errors(x := _centred(x)))
    return bool(np.median(errors) > max(0.2 * np.sqrt(np.mean(errors**2)), 1e-3 * x.std()))


def is_coloured(x: Array) -> bool:
    """Whether its own past predicts x by more than chance, as it does for any signal inside a loop."""
    x = _centred(x)
    left = np.sum(np.abs(_prediction_errors(x)[_ORDER:]) ** 2)
    return bool(left < (1 - 2.5 * min(_ORDER, len(x) / 30 + 4) / len(x)) * np.sum(np.abs(x[_ORDER:]) ** 2))


def innovations(x: Array) -> Array:
    """What the past of all channels does not predict, in uncorrelated channels of unit power. A gap is the mean."""
    x = _centred(x)
    size = np.abs(x).max(axis=0)
    errors = _prediction_errors(x / np.where(size > 0, size, 1))
    powers, directions = np.linalg.eigh(errors.conj().T @ errors / len(errors))
    return errors @ (directions * (powers > 1e-12 * powers[-1]) / np.sqrt(np.maximum(powers, 1e-300)))


def _prediction_errors(x: Array) -> Array:
    order = min(max(_ORDER // x.shape[1], 2), len(x) // (30 * x.shape[1]))
    if not order:
        return x
    rows = lagged(x, order + 1)[:: len(x) // _ROWS + 1].reshape(-1, (order + 1) * x.shape[1])
    gram, now = rows.conj().T @ rows, x.shape[1]
    ridge = (1e-12 * gram.trace().real + 1e-300) * np.eye(len(gram) - now)
    weights = np.linalg.solve(gram[now:, now:] + ridge, gram[now:, :now]).reshape(order, now, now)
    errors = x.copy()
    errors[:order] = 0
    for lag, matrix in enumerate(weights, 1):
        errors[order:] -= np.dot(x[order - lag : len(x) - lag], matrix)
    return errors


def _centred(x: Array) -> Array:
    known = np.isfinite(x)
    return np.where(known, x - x.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1), 0)


def _correlation(a: Array, b: Array) -> Array:
    """[k] is Σ a[n + k]·b[n]*, for each channel and for k of either sign."""
    real = not (np.iscomplexobj(a) or np.iscomplexobj(b))
    size = scipy.fft.next_fast_len(2 * len(a), real)
    forward, back = (scipy.fft.rfft, scipy.fft.irfft) if real else (scipy.fft.fft, scipy.fft.ifft)
    return back(forward(a, size, axis=0) * forward(b, size, axis=0).conj(), size, axis=0)


def _reach(u: Array) -> int:
    """The farthest lag that can be told from the others: half of the signal, or half of its period."""
    own = np.abs(_correlation(u, u)[: len(u)]).sum(axis=1)
    repeats = np.flatnonzero(own[_ORDER:] > max(0.4, 6 / np.sqrt(len(u))) * own[0])
    return int(_ORDER + repeats[0] if len(repeats) else len(u)) // 2


def _colour(e: Array, u: Array) -> tuple[float, float]:
    """By how much the colour that is left in the signals widens a correlation, and how many lags then move as one."""
    lags = np.arange(-(most := min(64, len(e) // 20)), most + 1)
    first, second = (_correlation(signal, signal)[lags].sum(axis=1) for signal in (e, u))
    product = np.abs(np.convolve(first / first[most], (second / second[most]).conj()[::-1]))
    return max(float(product[2 * most]), 1.0), float(np.sum(product**2) / max(product[2 * most], 1e-3) ** 2)


def _strongest_lag(x: Array, d: Array) -> int | None:
    def limited(signal: Array) -> Array:
        signal = _centred(signal)
        return signal / np.maximum(np.abs(signal) / (spike_limit(signal) or 1), 1)

    best, found = 0.0, None
    # Spikes hide the correlation unless they are limited, but the edges of a step test are all that it has.
    for u, v in (
        (innovations(limited(x)), innovations(limited(d[:, None]))),
        (innovations(x), innovations(d[:, None])),
    ):
        lags = np.arange(-(reach := _reach(u)), reach + 1)
        scores = np.sum(np.abs(_correlation(v, u)[lags]) ** 2, axis=1) / len(u)
        if scores.max() > best and scipy.special.chdtrc(u.shape[1], scores.max()) * len(lags) < 1e-3:
            best, found = scores.max(), int(lags[scores.argmax()])
    return found


def _regression(x: Array, d: Array, first: int, last: int) -> Regression:
    """d against x at the lags from first to last."""
    x = np.pad(_centred(x), ((max(last, 0), max(-first, 0)), (0, 0)), constant_values=np.nan)
    rows = lagged(x, last - first + 1)[max(last, 0) - last :][: len(d)]
    step = len(d) // _ROWS + 1
    return Regression(rows[::step], d[::step], span(d))
