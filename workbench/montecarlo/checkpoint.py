"""The file from which an interrupted sweep resumes: an NPZ archive of plain arrays with a JSON header.

docs/sweeps.md describes the format. A change to it needs a new `VERSION`.
"""

from __future__ import annotations

import functools
import hashlib
import json
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...formats.safety import replacing
from .job import Job, Outcome
from .results import Ensemble, Tally
from .statistics import Accumulator, Statistics

FORMAT, VERSION = "corrflow-sweep", 1
PROBED_VALUES = 16


class CheckpointError(ValueError):
    """The file is not a checkpoint of this sweep."""


@dataclass
class Progress:
    """Everything learned so far: the finished points, the point in hand, and a sample of each one's first run."""

    finished: list[Ensemble] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    probes: list[NDArray[np.float64]] = field(default_factory=list)


def probe(outcome: Outcome) -> NDArray[np.float64]:
    """A few values of a run, by which to tell later whether the graph is still the same."""
    layout = json.dumps([[name, value.shape] for name, value in outcome.values.items()])
    picked = [np.frombuffer(hashlib.sha256(layout.encode()).digest()[:8], np.uint8).astype(float)]
    for value in outcome.values.values():
        places = np.linspace(0, value.size - 1, min(value.size, PROBED_VALUES)).astype(int)
        picked.append(np.ascontiguousarray(value.reshape(-1)[places]).view(float))
    return np.concatenate(picked, dtype=float)


class Checkpoint:
    def __init__(self, path: Path, job: Job, probabilities: Sequence[float]) -> None:
        self.path, self._job, self._probabilities = path, job, list(probabilities)
        self._settings = {
            "runs": job.runs,
            "samples": job.samples,
            "seed": job.seed,
            "quantiles": self._probabilities,
            "grid": _plain(job.points),
            "arguments": [_arguments(job.build), _arguments(job.measure)],
        }

    def save(self, progress: Progress) -> None:
        arrays: dict[str, Any] = {f"probe/{point}": values for point, values in enumerate(progress.probes)}
        header = {
            "format": FORMAT,
            "version": VERSION,
            "settings": self._settings,
            "finished": [_pack_point(f"point/{i}", point, arrays) for i, point in enumerate(progress.finished)],
            "partial": _pack_tally(progress.tally, arrays),
        }
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.path) as temporary, open(temporary, "wb") as file:
            np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)

    def load(self) -> Progress:
        """What the file holds, or a fresh start if there is no file. A file of any other sweep is refused."""
        if not self.path.exists():
            return Progress()
        try:
            with zipfile.ZipFile(self.path), np.load(self.path, allow_pickle=False) as arrays:
                progress = self._read(json.loads(arrays["header"].tobytes()), arrays)
        except CheckpointError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise self._refusal(f"is damaged, or is not a sweep's checkpoint ({error})") from error
        # No description of a function covers its globals, closures and imports. Repeating a run does.
        for point, saved in enumerate(progress.probes):
            now = probe(self._job.run(point, 0))
            if now.shape != saved.shape or not np.allclose(now, saved, rtol=1e-6, atol=0, equal_nan=True):
                raise self._refusal(
                    "holds other numbers than its first run gives now: the graph or the measure has changed, or a "
                    "source ignores `seed`"
                )
        return progress

    def _read(self, header: dict[str, Any], arrays: Mapping[str, Any]) -> Progress:
        if header["format"] != FORMAT:
            raise self._refusal("is not a sweep's checkpoint")
        if header["version"] != VERSION:
            raise self._refusal(f"has format version {header['version']}, and this corrflow reads version {VERSION}")
        for name, value in self._settings.items():
            if (saved := header["settings"][name]) != value and not (name == "arguments" and _restored(saved) == value):
                raise self._refusal(f"is of another sweep: it has {name} = {saved!s:.200}, not {value!s:.200}")
        finished = [
            self._unpack_point(f"point/{i}", entry, self._job.points[i], arrays)
            for i, entry in enumerate(header["finished"])
        ]
        tally = _unpack_tally(header["partial"], arrays)
        return Progress(finished, tally, [arrays[f"probe/{i}"] for i in range(len(finished) + (tally.runs > 0))])

    def _unpack_point(self, key: str, entry: Any, settings: dict[str, Any], arrays: Mapping[str, Any]) -> Ensemble:
        runs, measures = self._job.runs, {}
        for i, (name, diverged) in enumerate(entry["measures"].items()):
            mean, std, levels = (arrays[f"{key}/{i}/{part}"] for part in ("mean", "std", "quantiles"))
            quantiles = {probability: levels[j, ...] for j, probability in enumerate(self._probabilities)}
            measures[name] = Statistics(runs, diverged, mean, std, quantiles)
        return Ensemble(measures, settings, runs, entry["diverged"], entry["diverged_blocks"], entry["diverged_seeds"])

    def _refusal(self, reason: str) -> CheckpointError:
        return CheckpointError(f"{self.path} {reason}; delete it to start afresh, or name another checkpoint")


def _pack_point(key: str, ensemble: Ensemble, arrays: dict[str, Any]) -> dict[str, Any]:
    for i, found in enumerate(ensemble.values()):
        parts = {"mean": found.mean, "std": found.std, "quantiles": np.stack(list(found.quantiles.values()))}
        arrays.update({f"{key}/{i}/{part}": value for part, value in parts.items()})
    return {
        "measures": {name: found.diverged for name, found in ensemble.items()},
        "diverged": ensemble.diverged,
        "diverged_blocks": ensemble.diverged_blocks,
        "diverged_seeds": ensemble.diverged_seeds,
    }


def _pack_tally(tally: Tally, arrays: dict[str, Any]) -> dict[str, Any]:
    for i, measure in enumerate(tally.measures.values()):
        parts: dict[str, Any] = {"mean": measure.mean, "squares": measure.squares}
        if measure.counts is None:
            parts["kept"] = measure.kept[: measure.runs]
        else:
            parts |= {"edges": measure.kept, "counts": measure.counts, "low": measure.low, "high": measure.high}
        arrays.update({f"partial/{i}/{part}": value for part, value in parts.items()})
    return {
        "runs": tally.runs,
        "measures": {
            name: {"shape": measure.shape, "complex": measure.dtype.kind == "c", "diverged": measure.diverged}
            for name, measure in tally.measures.items()
        },
        "diverged": tally.diverged,
        "diverged_blocks": tally.diverged_blocks,
        "diverged_runs": tally.diverged_runs,
    }


def _unpack_tally(entry: Any, arrays: Mapping[str, Any]) -> Tally:
    tally = Tally()
    tally.runs, tally.diverged = int(entry["runs"]), int(entry["diverged"])
    tally.diverged_blocks, tally.diverged_runs = Counter(entry["diverged_blocks"]), entry["diverged_runs"]
    for i, (name, about) in enumerate(entry["measures"].items()):
        measure = tally.measures[name] = Accumulator(np.empty(about["shape"], complex if about["complex"] else float))
        measure.runs, measure.diverged = tally.runs, int(about["diverged"])
        # The kernels do not check bounds, so the file's values are copied into arrays of the right shapes.
        parts: dict[str, Any] = {"mean": measure.mean, "squares": measure.squares}
        if measure.runs <= measure.keep:
            parts["kept"] = measure.kept[: measure.runs]
        else:
            measure.kept = np.empty(measure.kept.shape[::-1])
            measure.counts = np.empty((len(measure.mean), 2 * measure.keep + 1), np.uint32)
            parts |= {"edges": measure.kept, "counts": measure.counts, "low": measure.low, "high": measure.high}
        for part, target in parts.items():
            target[...] = arrays[f"partial/{i}/{part}"].reshape(target.shape)
    return tally


def _arguments(function: Any) -> Any:
    return _plain([function.args, function.keywords]) if isinstance(function, functools.partial) else None


def _restored(saved: Any) -> Any:
    """A file's arguments, with the keyword that gives the scenarios as they were in version 0.1."""
    positions, keywords = saved[0] or ([], {})
    return [[positions, {"repair": "False", **keywords}], saved[1]]


def _plain(value: Any) -> Any:
    """A description for JSON that is the same in every process."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"{value.dtype}{list(value.shape)} {hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value.item() if isinstance(value, np.generic) else value))
