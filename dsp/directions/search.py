"""One search of what has been gathered: it runs a method, and then checks and sorts what that found."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ..checks import Array
from . import classic, fitting, voting
from .bins import Bins, hears_a_source
from .field import Field, turn
from .findings import HOPELESS, Direction, Findings
from .narrowband import Narrowband, rank
from .tracks import Linker
from .wideband import Covariances, Wideband, telling


class Search:
    """With `newest`, a source that moves is listed where it is last, and not where it is on average."""

    def __init__(self, stream: Narrowband | Wideband, field: Field, angles: Array, newest: bool) -> None:
        self.stream, self.field, self.angles, self._newest = stream, field, angles, newest
        self._narrow = isinstance(stream, Narrowband)
        self.wide: Covariances | None = None
        if isinstance(stream, Narrowband):
            self.bins, self.phases = stream.bins(), stream.bins(phases=True)
        else:
            self.wide = stream.covariances()
            self.bins = self.phases = telling(self.wide.steady) if self.wide else Bins(*np.zeros((5, 0)))
        self.heard = hears_a_source(self.phases, self.field, self._narrow)

    def run(self, method: str, sources: int | None, spectrum: Array | None = None) -> Findings:
        if not len(self.bins.R):
            return Findings(np.zeros(len(self.angles)))
        findings = self._default(sources) if method == "auto" else self._classic(method, sources, spectrum)
        if self.wide and self.heard:
            voting.judge(findings, self.wide, self.field)
        if method == "auto" and self.heard and not sources:
            self._join_moving(findings)
        if not self.heard or (method == "auto" and findings.misfit > (0.5 if self.wide else HOPELESS)):
            findings.sure = 0
        self._place_in_sector(findings, sources)
        return findings

    def glance(self) -> list[Direction]:
        if not self.heard:
            return []
        findings = self._default(None, quick=True)
        self._place_in_sector(findings, None)
        return findings.directions

    def _default(self, sources: int | None, quick: bool = False) -> Findings:
        stream, angles = self.stream, self.angles
        if self.wide and isinstance(stream, Wideband) and (votes := stream.history.total()):
            return voting.search(votes, self.wide, stream.cells, self.field, angles, sources)
        return fitting.search(self.bins, self.field, angles[:: 100 if quick else 1], sources, self.heard, quick)

    def _classic(self, method: str, sources: int | None, power: Array | None) -> Findings:
        place = (self.field, self.angles)
        if power is None:
            bins = self.phases if method == "srp-phat" else self.bins
            power = classic.spectrum(bins, *place, method, sources, self._narrow)
        if not np.ptp(power) > 1e-9:
            return Findings(power)
        if self.wide:
            return Findings(power, *classic.wideband_sources(power, self.bins, *place, sources))
        found, sure = classic.narrowband_sources(power, self.bins, *place, sources, sharp=method != "srp-phat")
        places = np.array([one.place for one in found])
        return Findings(power, found, sure, fitting.Subspaces(self.bins, self.field).unexplained(places) * self.heard)

    def _place_in_sector(self, findings: Findings, sources: int | None) -> None:
        """Choose among grating lobes, and keep the directions that are wanted."""
        bins, sure = self.bins.only(np.argsort(self.bins.waves)), 0
        typical = bins.waves[np.searchsorted(bins.weights.cumsum(), bins.weights.sum() * (np.arange(12) + 0.5) / 12)]
        kept: list[Direction] = []
        for index, found in enumerate(findings.directions[: None if sources else findings.sure]):
            twins = self.field.twins(found, np.unique(typical), bins.sensors, findings.misfit)
            lobes = sorted(twins + [found.angle] * self.field.inside(found.angle), key=self._off_centre)
            if not lobes:
                findings.outside += [found.angle] * (index < findings.sure)
            elif all(abs(turn(lobes[0] - alias)) > 0.5 for other in kept for alias in other.aliases):
                kept.append(found.but(angle=lobes[0], aliases=tuple(sorted(lobes[1:]))))
                sure += index < findings.sure
        kept = kept[: sources or len(self.field.array) - 1]
        findings.directions = [found.but(level=found.level - kept[0].level) for found in kept]
        findings.sure = sure

    def _off_centre(self, angle: float) -> float:
        return abs(turn(angle - sum(self.field.sector or (self.field.first, self.field.last)) / 2))

    def _join_moving(self, findings: Findings) -> None:
        """A source that moves looks like several. The directions that one track passes through give way to it."""
        if len(self.stream.history.stretches) < 4 or not self._may_move(findings):
            return
        linker = Linker(resolution(self.stream, self.field))
        for start, end, sums in self.stream.history.stretches:
            linker.add((start + end) / 2, self._in_stretch(sums))
        trails, listed = linker.main_trails(), findings.directions[: findings.sure]
        for trail in trails:
            path, margin = np.array(trail.angles), resolution(self.stream, self.field)
            passed = [found for found in listed if np.abs(turn(path - found.angle)).min() < margin]
            # Two talkers who take turns make one jump, where a source that moves makes many steps.
            if len(passed) < 2 or len(path) < 4 or np.abs(np.diff(path)).max() > 0.45 * np.ptp(path):
                continue
            findings.sweeps.append((turn(path[0]), turn(path[-1])))
            angle, spread = (path[-1], np.abs(path[-1] - path[-2])) if self._newest else (path.mean(), path.std())
            trail.newest = passed[0].but(angle=angle, uncertainty=round(float(spread), 2))
            listed = [trail.newest if found is passed[0] else found for found in listed if found not in passed[1:]]
        if findings.sweeps:
            if self._narrow:  # The smear fills the signal subspace, so only the stretches show what else is there.
                listed = [trail.newest.but(level=10 * np.log10(trail.power / trails[0].power)) for trail in trails]
            findings.directions, findings.sure, findings.misfit, findings.missing = listed, len(listed), 0.0, ""

    def _may_move(self, findings: Findings) -> bool:
        """A cheap test, which spares most searches the tracking."""
        if findings.sure < 2:
            return False
        if self._narrow:
            return self._newest or bool(
                np.median([_rank(part.sums.bins()) for part in self.stream.history.stretches]) < _rank(self.bins)
            )
        peaks = sorted(np.searchsorted(self.angles, [found.angle for found in findings.directions[: findings.sure]]))
        return any(
            findings.spectrum[first : last + 1].min() > 0.1 * findings.spectrum[first : last + 1][[0, -1]].min()
            for first, last in itertools.pairwise(np.clip(peaks, 0, len(self.angles) - 1))
        )

    def _in_stretch(self, sums: Any) -> list[Direction]:
        if isinstance(self.stream, Wideband):
            counted = voting.tally(sums, self.stream.cells, self.field)
            return [Direction(counted.angles[0], 0.0)] if counted else []
        bins = sums.bins()
        return fitting.search(bins, self.field, self.angles[:1], None, True, True).directions if _rank(bins) else []


def resolution(stream: Narrowband | Wideband, field: Field) -> float:
    """The degrees within which two directions of a short stretch are taken for one source."""
    return min(field.beamwidth(stream.wave) / 4, 4) if isinstance(stream, Narrowband) else 4


def _rank(bins: Bins) -> int:
    return max((rank(np.linalg.eigvalsh(R), n) for R, n in zip(bins.R, bins.snapshots, strict=True)), default=0)
