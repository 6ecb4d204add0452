"""The default search in IQ: weighted subspace fitting, which also resolves one signal that comes by several paths.

The places minimise ‖P⊥·E‖², where E holds the eigenvectors that stand out from the noise, each weighted by how well it
is known, and P⊥ projects away from the places' steering vectors.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..checks import Array
from .bins import Bins
from .field import EXTRAS, Field
from .findings import DOUBTFUL, HOPELESS, Direction, Findings
from .narrowband import powers, rank

_MODEL_ERROR = 1e-3  # The misfit that any real array has; no eigenvector is trusted further.
_LUCK = 1e-3  # That errors of the sensors fit a richer model as well as it was fitted.
_MOST_ECHOES = 3
_FAINTEST_PATH = 0.01  # Of the power of the weakest signal.
_MOST_CARRIERS = 16


class Fit(NamedTuple):
    """`free` lists the columns of `places` that were fitted."""

    places: Array
    free: list[int]
    cost: float


class Subspaces:
    """The signal subspace at each carrier, and the fitting of places to them."""

    def __init__(self, bins: Bins, field: Field, least: int = 1) -> None:
        bins = bins.only(np.argsort(-bins.weights)[:_MOST_CARRIERS])
        values, vectors = np.linalg.eigh(bins.R)
        ranks = np.array([rank(*pair) for pair in zip(values, bins.snapshots, strict=True)])
        used = np.flatnonzero(ranks) if ranks.any() else np.arange(len(ranks))
        self.bins, self.field, self.sensors = bins.only(used), field, len(bins.sensors)
        self.bases, self.errors = [], []  # Strongest last, with the misfit that noise alone gives each.
        for k in used:
            d = min(max(ranks[k], least), self.sensors - 1)
            signal, noise = values[k, -d:], max(values[k, :-d].mean(), 1e-15)
            error = (self.sensors - d) * np.abs(signal) * noise / bins.snapshots[k] / ((signal - noise) ** 2 + 1e-60)
            self.bases.append(vectors[k, :, -d:])
            self.errors.append(np.minimum(error, 1))
        self.rank = max(len(errors) for errors in self.errors)
        self.chance = float(sum((errors / (errors + _MODEL_ERROR)).sum() for errors in self.errors))
        self._targets = [E / np.sqrt(errors + _MODEL_ERROR) for E, errors in zip(self.bases, self.errors, strict=True)]

    def steering(self, places: Array) -> list[Array]:
        return [self.field.steering(places, wave, self.bins.sensors) for wave in self.bins.waves]

    def grown(self, places: Array, count: int, free: list[int]) -> Fit:
        """Add the places that explain most, one at a time, and refine them all."""
        grid = self.field.grid(self.bins.waves.max(), free)
        tables = self.steering(grid)
        for n in range(len(places) + 1, count + 1):
            places = np.vstack([places, grid[self._gains(places, tables).argmax()]])
            if n < min(count, 6):
                places = self.refined(places, free).places
        fit = self.refined(places, free)
        for _ in range(count if 1 < count <= 6 and fit.cost > 3 * self.chance + 0.1 else 0):
            # An early choice may have fallen between two sources, so each is chosen again given the others.
            rest = fit.places[1:]
            other = self.refined(np.vstack([rest, grid[self._gains(rest, tables).argmax()]]), free)
            fit = other if other.cost < fit.cost else fit._replace(places=np.roll(fit.places, -1, axis=0))
        return fit

    def split(self, fit: Fit, index: int) -> Fit:
        """With two places for one, which may have stood between two paths."""
        offset = np.array([min(self.field.beamwidth(self.bins.waves.max()) / 4, 20), 0, 0])
        pair = fit.places[index] + offset, fit.places[index] - offset
        return self.refined(np.vstack([np.delete(fit.places, index, axis=0), *pair]), fit.free)

    def refined(self, places: Array, free: list[int]) -> Fit:
        """Levenberg and Marquardt's method."""
        places, damping = places.copy(), 1e-3
        residual = self._residual(places)
        for _ in range(30):
            slopes, cost = self._slopes(places, free, residual), residual @ residual
            normal = slopes @ slopes.T
            for _ in range(6):
                ridge = damping * normal.diagonal() + 1e-12 * normal.trace() + 1e-300
                trial = places.copy()
                trial[:, free] -= np.linalg.solve(normal + np.diag(ridge), slopes @ residual).reshape(len(places), -1)
                if (tried := self._residual(trial)) @ tried < cost:
                    places, residual, damping = trial, tried, damping / 10
                    break
                damping *= 10
            if residual @ residual > 0.999 * cost:
                break
        return Fit(self.field.folded(places), free, float(residual @ residual))

    def spare(self, fit: Fit) -> int:
        """The real numbers in the subspaces that the fit has not used up."""
        count = len(fit.places)
        return sum(2 * len(errors) * (self.sensors - count) for errors in self.errors) - count * len(fit.free)

    def surprise(self, plain: Fit, rich: Fit) -> float:
        """The logarithm of the chance that random errors let the richer model gain so much."""
        if (spare := self.spare(rich)) < 1:
            return 0.0
        added = rich.places[:, rich.free].size - plain.places[:, plain.free].size
        ratio = max(rich.cost, self.chance / 2, 1e-12) / plain.cost
        # Errors of the sensors are common to all eigenvectors, so those give no more than one's worth of evidence.
        return min(spare, 2 * self.sensors) / 2 * math.log(ratio) + added * math.log(2 * self.sensors)

    def misfits(self, places: Array) -> Array:
        """The share of each steering vector that lies outside the signal subspace, at the carrier that suits it."""
        inside = [np.abs(E.conj().T @ a) ** 2 for E, a in zip(self.bases, self.steering(places), strict=True)]
        return 1 - np.max([part.sum(axis=0) for part in inside], axis=0)

    def unexplained(self, places: Array) -> float:
        """The share of the strongest eigenvector that the places do not explain, beyond chance."""
        left = np.linalg.norm(_outside(self.steering(places)[0], self.bases[0][:, -1:])) ** 2
        return max(float(left - 3 * self.errors[0][-1]), 0.0)

    def keep_only(self, places: Array) -> None:
        """Narrow the subspaces to the parts that belong to these places."""
        for k, (E, a) in enumerate(zip(self.bases, self.steering(places), strict=True)):
            part = np.linalg.svd(E.conj().T @ a, full_matrices=False)[0]
            self._targets[k] = E @ part / np.sqrt(self.errors[k] @ np.abs(part) ** 2 + _MODEL_ERROR)

    def directions(self, fit: Fit) -> list[Direction]:
        """Strongest first. The uncertainties come from what the fit leaves, and from the noise."""
        places, residual = fit.places.copy(), self._residual(fit.places)
        slopes = self._slopes(places, fit.free, residual)
        normal = slopes @ slopes.T
        spread = np.linalg.inv(normal + np.diag(1e-12 * normal.diagonal() + 1e-12)).diagonal()
        variance = max(float(residual @ residual), self.chance) / max(self.spare(fit), 1)
        errors = np.sqrt(np.abs(spread) * variance).reshape(len(places), -1)
        if 2 in fit.free:
            places[places[:, 2] < 3 * errors[:, -1], 2] = 0
        power = powers(self.bins, self.steering(fit.places))
        return [Direction.at(places[i], power[i] / power.max(), errors[i, 0]) for i in np.argsort(-power)]

    def _residual(self, places: Array) -> Array:
        parts = [_outside(a, E).ravel() for a, E in zip(self.steering(places), self._targets, strict=True)]
        return np.concatenate(parts).view(float)

    def _slopes(self, places: Array, free: list[int], residual: Array) -> Array:
        steps, rows = (1e-4, 1e-3, 1e-5 / self.field.aperture), []
        for index in range(len(places)):
            for column in free:
                moved = places.copy()
                moved[index, column] += steps[column]
                rows.append((self._residual(moved) - residual) / steps[column])
        return np.array(rows)

    def _gains(self, places: Array, tables: list[Array]) -> Array:
        """What the cost would lose with each column of the tables beside these places."""
        total = np.zeros(tables[0].shape[1])
        for a, table, E in zip(self.steering(places), tables, self._targets, strict=True):
            new = _outside(a, table)
            total += (np.abs(E.conj().T @ new) ** 2).sum(axis=0) / ((np.abs(new) ** 2).sum(axis=0) + 1e-3)
        return total


def search(bins: Bins, field: Field, angles: Array, sources: int | None, heard: bool, quick: bool = False) -> Findings:
    """The sources that stand out; if `sources` is more, then further ones up to that number.

    A `quick` search looks for no further paths, nor for the cause of a misfit.
    """
    spaces = Subspaces(bins, field)
    fit = plain = spaces.grown(np.zeros((0, 3)), spaces.rank, field.free)
    if heard and not quick:
        fit = _richer(spaces, plain)
    findings = Findings(np.zeros(0), misfit=spaces.unexplained(fit.places) if heard else 0)
    findings.missing = next((name for name, column in EXTRAS.items() if column in set(fit.free) - set(field.free)), "")
    if fit is plain:
        # A noisy sensor, say, adds an eigenvector that is no wave. The place that was fitted to it stands out.
        misfits, noise = spaces.misfits(fit.places), 3 * max(errors.max() for errors in spaces.errors)
        sound = misfits < min(max(5 * misfits.min(), DOUBTFUL), HOPELESS) + noise
        if sound.any() and not sound.all():
            spaces.keep_only(fit.places[sound])
            fit = spaces.refined(fit.places[sound], fit.free)
        findings.misfit = max(spaces.unexplained(fit.places), float(misfits.min() - noise)) if heard else 0
        heard = heard and bool(sound.any())
    findings.coherent = len(fit.places) > spaces.rank
    findings.sure = len(fit.places) if heard else 0
    found = spaces.directions(fit) if heard or sources else []
    if sources and (count := min(sources, spaces.sensors - 1)) > len(found):
        wider = Subspaces(bins, field, count)
        fit = wider.grown(fit.places, count, fit.free)
        found = wider.directions(fit)
    findings.directions = found
    findings.spectrum = _spectrum(spaces, fit, field.places(angles, found[0].place if found else None))
    return findings


def _richer(spaces: Subspaces, plain: Fit) -> Fit:
    """The fit with a free elevation or range, or with more paths than signals, if the data leave no doubt of it."""
    field, best, count = spaces.field, plain, len(plain.places)
    if plain.cost < 3 * spaces.chance + 0.1 or count > 8:
        return plain
    extras = [column for name, column in EXTRAS.items() if column not in field.free and field.can_find(name)]
    fits = [spaces.grown(np.zeros((0, 3)), count, sorted([*field.free, column])) for column in extras]
    fits = [fit for fit in fits if fit.places[:, 2].min() > -0.02 / field.aperture]  # No wave converges on the array.
    paths, faintest = plain, _FAINTEST_PATH * powers(spaces.bins, spaces.steering(plain.places)).min()
    for more in range(count + 1, min(count + _MOST_ECHOES, 2 * spaces.sensors // 3) + 1):
        tries = [spaces.grown(paths.places, more, field.free), *(spaces.split(paths, i) for i in range(more - 1))]
        paths = min(tries, key=lambda fit: fit.cost)
        # Two places that nearly coincide can cancel each other into any shape.
        steering = spaces.steering(paths.places)
        if np.linalg.svd(steering[0], compute_uv=False)[-1] > 0.1 and powers(spaces.bins, steering).min() > faintest:
            fits.append(paths)
        if paths.cost < 3 * spaces.chance:
            break
    for fit in fits:
        if spaces.surprise(best, fit) < math.log(_LUCK) and spaces.unexplained(fit.places) < DOUBTFUL:
            best = fit
    while len(best.places) > count + 1:  # A path that was added early may have become needless.
        weakest = powers(spaces.bins, spaces.steering(best.places)).argmin()
        fewer = spaces.refined(np.delete(best.places, weakest, axis=0), best.free)
        if spaces.surprise(fewer, best) < math.log(_LUCK):
            break
        best = fewer
    return best


def _spectrum(spaces: Subspaces, fit: Fit, places: Array) -> Array:
    """MUSIC; where paths outnumber signals, on the subspace that the fitted paths span."""
    total = np.zeros(len(places))
    for E, errors, a, table in zip(
        spaces.bases, spaces.errors, *map(spaces.steering, (fit.places, places)), strict=True
    ):
        left = _outside(a if len(fit.places) > spaces.rank else E, table)
        total += 1 / ((np.abs(left) ** 2).sum(axis=0) + errors.min() + 1e-12)
    return total / total.max()


def _outside(span: Array, columns: Array) -> Array:
    """The parts of the columns that lie outside the span."""
    gram = span.conj().T @ span + 1e-12 * np.eye(span.shape[1])
    return columns - span @ np.linalg.solve(gram, span.conj().T @ columns)
