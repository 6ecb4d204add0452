"""The import paths of earlier releases, and where their contents are now."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# An old module, and the modules that now hold its names. A package's row serves its modules too, unless they have one.
MOVED = {
    "blocks.adaptive.settings": "blocks.adaptive.weighted",
    "blocks.arithmetic": "blocks.basic.arithmetic",
    "blocks.channels": "blocks.basic.channels",
    "blocks.coefficients": "blocks.basic.coefficients",
    "blocks.conversions": "blocks.basic.conversions",
    "blocks.directions": "blocks.sinks.scopes.directions",
    "blocks.files": "formats formats.safety formats.tables.writer blocks.sources.file_source blocks.sinks.file_sink",
    "blocks.files.arrays": "formats.variables formats.npy",
    "blocks.files.clock": "formats.time_column",
    "blocks.files.formats": "formats.detection",
    "blocks.files.sink": "blocks.sinks.file_sink",
    "blocks.files.source": "blocks.sources.file_source",
    "blocks.fixed_filters": "blocks.filters.fixed",
    "blocks.live": "blocks.basic blocks.sources.audio_source blocks.sinks.audio_sink blocks.sources.zmq_source "
    "blocks.sinks.zmq_sink",
    "blocks.live.audio": "blocks.sources.audio_source blocks.sinks.audio_sink",
    "blocks.live.zeromq": "blocks.sources.zmq_source blocks.sinks.zmq_sink",
    "blocks.meters": "blocks.basic.meters",
    "blocks.partitioned": "blocks.adaptive.fdmcc",
    "blocks.per_sample": "blocks.basic.per_sample",
    "blocks.playback": "blocks.sources.playback",
    "blocks.random_sources": "blocks.noise.background blocks.noise.impulses blocks.sources.symbols",
    "blocks.rates": "blocks.filters.rates",
    "blocks.reference": "workbench.reference",
    "blocks.scopes": "blocks.sinks.scopes",
    "blocks.sensors": "blocks.arrays.sensors",
    "blocks.steering": "blocks.arrays.steering",
    "blocks.stft": "blocks.filters.stft",
    "blocks.subband": "blocks.arrays.subband",
    "blocks.timing": "blocks.basic.timing",
    "blocks.vectors": "blocks.sources.vector_source blocks.sinks.vector_sink",
    "blocks.waveforms": "blocks.sources.waveforms",
    "dsp.adaptive.lanes": "dsp.adaptive.instructions",
    "flowgraphs.cancellation": "flowgraphs.jobs.cancellation",
    "flowgraphs.diagram": "workbench.diagram",
    "flowgraphs.identification": "flowgraphs.jobs.identification",
    "flowgraphs.montecarlo": "workbench.montecarlo",
    "flowgraphs.scenarios": "flowgraphs",
    "flowgraphs.scenarios.beamforming_controls": "flowgraphs.beamforming",
    "flowgraphs.scenarios.beamforming_graph": "flowgraphs.beamforming",
    "flowgraphs.scenarios.comparison": "flowgraphs.comparison",
    "flowgraphs.scenarios.controls": "flowgraphs.comparison",
    "flowgraphs.scenarios.disturbance": "blocks.noise.disturbance",
    "flowgraphs.scenarios.sysid_controls": "flowgraphs.sysid",
    "flowgraphs.scenarios.sysid_graph": "flowgraphs.sysid",
    "flowgraphs.scripts": "workbench.scripts",
    "flowgraphs.settings": "workbench.settings",
    "flowgraphs.spatial": "flowgraphs.jobs.spatial",
    "flowgraphs.summary": "workbench.summary",
}


def install() -> None:
    """Make the old paths importable."""
    # Ahead of Python's own finders, which would take a leftover folder of caches for a package.
    if _OldPaths not in sys.meta_path:
        sys.meta_path.insert(0, _OldPaths)


def old_modules(package: str) -> Callable[[str], ModuleType]:
    """A `__getattr__` for a package whose modules have moved, so that `blocks.files` needs no import of its own."""

    def attribute(name: str) -> ModuleType:
        if not _homes(f"{package}.{name}"):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return attribute


def _homes(old: str) -> list[str]:
    """The present modules for an old one; none if it never moved."""
    root, _, path = old.partition(".")
    if root != __package__ or not path:
        return []
    if path in MOVED:
        return [f"{root}.{new}" for new in MOVED[path].split()]
    package, _, name = old.rpartition(".")
    from importlib.util import find_spec

    for home in _homes(package)[:1]:
        if hasattr(importlib.import_module(home), "__path__") and find_spec(f"{home}.{name}"):
            return [f"{home}.{name}"]
    return []


class _OldPaths:
    """The finder and loader of the old paths. Each becomes a module that looks its names up in their new homes."""

    @classmethod
    def find_spec(cls, name: str, path: Sequence[str] | None = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, cls, is_package=True) if _homes(name) else None  # type: ignore[arg-type]

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        names = vars(module)
        homes = [importlib.import_module(home) for home in _homes(module.__name__)]
        for home in reversed(homes):
            names |= {name: value for name, value in vars(home).items() if _carried(name, value)}
        names["__getattr__"] = old_modules(module.__name__)


def _carried(name: str, value: object) -> bool:
    """Modules are left out, as the old name of one may now belong to another."""
    return not name.startswith("__") and not isinstance(value, ModuleType)
