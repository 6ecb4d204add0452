"""Several filters side by side on the same samples."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import blocks
from ...runtime import Flowgraph
from ...runtime.stream import whole
from .controls import STEADY, Controls
from .disturbance import Disturbance

Filters = Sequence[str | blocks.AdaptiveFilter] | str
Tuning = float | str | Mapping[str, float | str] | None

PAPER_FILTERS = ("clms", "cap", "crls", "cmcc")


def make_filters(
    filters: Filters, defaults: Mapping[str, Mapping[str, Any]], **tuning: Tuning
) -> list[blocks.AdaptiveFilter]:
    """Filters from their names ("all" is the six). Ready-made ones are taken as they are.

    Args:
        defaults: each kind's keywords.
        tuning: keywords in their place: one value for every filter that has the keyword, or values by filter name.
    """
    wanted = filters.split(",") if isinstance(filters, str) else list(filters)
    if wanted == ["all"]:
        wanted = list(defaults)
    if not wanted:
        raise ValueError(f"filters must name at least one of {', '.join(blocks.FILTERS)}")
    keywords = {name: dict(values) for name, values in defaults.items()}
    for key, value in tuning.items():
        if value is None:
            continue
        by_name = value if isinstance(value, Mapping) else {name: value for name in keywords if key in _keywords(name)}
        for name, item in by_name.items():
            if key not in _keywords(name := _known(name)):
                raise ValueError(f"{name} has no {key}")
            keywords[name][key] = item
    made = [
        item
        if isinstance(item, blocks.AdaptiveFilter)
        else blocks.FILTERS[_known(item)](**keywords[_known(item)], on_divergence="mark")
        for item in wanted
    ]
    names: list[str] = []
    for block in made:
        names.append(block.name.lower())
        if (count := names.count(names[-1])) > 1:
            block.named(f"{block.name}_{count}")
    return made


def compare(
    graph: Flowgraph, controls: Controls, disturbance: Disturbance, filters: Sequence[blocks.AdaptiveFilter]
) -> list[blocks.MSD]:
    """Feed the filters, and measure each one's weights against the optimum with a block named "<FILTER> MSD"."""
    steady = blocks.Readout(filters, samples=STEADY, db=True).named("Steady MSD")
    meters = []
    for block in filters:
        controls.link(block, constraint="constraint")
        meters.append(controls.follow(blocks.MSD(controls.optimum).named(f"{block.name} MSD"), reference="optimum"))
        graph.connect(disturbance["x"], block["x"])
        graph.connect(disturbance["d"], block["d"])
        graph.connect(block["w"], meters[-1], steady[block.name])
    controls.filters, controls.steady = list(filters), steady
    controls.disturbance = controls.link(disturbance, target="impulses")
    return meters


def watch(graph: Flowgraph, scope: blocks.Scope, outputs: Sequence[Any]) -> None:
    """Connect outputs to a scope's inputs, in order."""
    for index, output in enumerate(outputs):
        graph.connect(output, scope[index])


def seeds(seed: int | np.random.SeedSequence | None, count: int) -> list[np.random.SeedSequence]:
    """Independent seeds for a scenario's sources."""
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(None if seed is None else whole("seed", seed))
    # Unlike spawn(), this leaves the caller's sequence as it was, so that it gives the same graph again.
    return [np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, index)) for index in range(count)]


def _known(name: Any) -> str:
    if (key := str(name).strip().lower()) not in blocks.FILTERS:
        raise ValueError(f"there is no filter {name!r}; choose from {', '.join(blocks.FILTERS)}, or all")
    return key


@functools.cache
def _keywords(name: str) -> frozenset[str]:
    return frozenset(inspect.signature(blocks.FILTERS[name].__init__).parameters)
