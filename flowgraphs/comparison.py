"""What the scenarios share: filters from their names, seeds, and controls that blocks are linked to."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from .. import blocks
from ..blocks import AdaptiveFilter, Disturbance
from ..dsp import noise
from ..runtime import Block, Flowgraph, Frame, Parameter, Tunable, action
from ..runtime.stream import whole
from ..workbench.filters import filter_class

Filter = str | AdaptiveFilter | type[AdaptiveFilter]
Filters = Filter | Sequence[Filter]
Tuning = float | str | Mapping[str, float | str] | None
Linked = TypeVar("Linked", bound=Block)

PAPER_FILTERS = ("clms", "cap", "crls", "cmcc")
STEADY = 200  # The paper takes the steady state as the mean over this many last samples.
NOISES: dict[str, noise.Law] = {
    "mixture": noise.GaussianMixture((0, 0), (0.01, 100), 0.05),
    "alpha-stable": noise.AlphaStable(1.5, 0, 0.4, 0),
    "cauchy": noise.Cauchy(0.1),
    "laplace": noise.Laplace(5),
    "gaussian": noise.Gaussian(0.9),
    "binary": noise.Binary(1),
    "uniform": noise.Uniform(1),
    "none": noise.Gaussian(0),
}


class LinkedControls(Tunable):
    """A graph's live settings. Blocks are linked to them, or to what follows from them, and change when they do."""

    _links: list[tuple[Block, str, str]] | None = None

    def __init__(self, name: str, **values: Any) -> None:
        self.name = name
        super().__init__(**values)
        self.derive()
        self._links = []
        self._sent: dict[str, Any] = {}

    def derive(self) -> None:
        """Hook: set the attributes that follow from the parameters. One that stays the same object is not sent on."""

    def link(self, block: Linked, **attributes: str) -> Linked:
        """Set attributes of a block from those of the controls, now and after each change: `link(v, law="noise")`."""
        for attribute, source in attributes.items():
            setattr(block, attribute, getattr(self, source))
        return self.follow(block, **attributes)

    def follow(self, block: Linked, **attributes: str) -> Linked:
        """As `link`, for a block that was made with the present values, which spares checking them twice."""
        assert self._links is not None
        self._links += [(block, attribute, source) for attribute, source in attributes.items()]
        self._sent |= {source: getattr(self, source) for source in attributes.values()}
        return block

    def changed(self, name: str) -> None:
        if self._links is None:
            return
        self.derive()
        before, self._sent = self._sent, {source: getattr(self, source) for source in self._sent}
        for block, attribute, source in self._links:
            if source == name or self._sent[source] is not before[source]:
                setattr(block, attribute, self._sent[source])


def noise_parameter(default: noise.Law) -> Parameter[Any]:
    doc = 'The noise law: a name for its usual setting, or one with numbers, such as "laplace(2)".'
    return Parameter(default, doc, words=tuple(NOISES), label="Kind of noise")


def impulse_parameter(default: float) -> Parameter[float]:
    return Parameter(default, "The size of a fired impulse.", above=0, log=True, span=(1, 1e5))


class Controls(LinkedControls):
    """The controls of filters that are compared in impulsive noise.

    Attributes:
        samples: how long a headless run is, unless told otherwise.
        noises: the law that each bare name stands for.
        optimum: the best weights that meet the constraint.
        filters, steady, disturbance: the filters, the readout of their MSD, and the block that adds the noise.
    """

    samples = 3000
    noises: ClassVar[dict[str, noise.Law]] = NOISES

    noise = noise_parameter(NOISES["mixture"])
    impulses = Parameter(
        "d",
        "Where the noise lands: on the desired signal d, or on one sensor after another.",
        choices={"d": "the desired signal", "sensors": "the sensors"},
        label="Noise strikes",
    )
    repair = Parameter(
        True,
        "While the noise strikes the sensors, the robust filters get x through a Repair block.",
        label="Repair struck sensors",
    )
    impulse_size = impulse_parameter(200.0)

    optimum: Frame
    filters: Sequence[AdaptiveFilter] = ()
    steady: blocks.Readout
    disturbance: Disturbance

    @property
    def repairing(self) -> bool:
        return self.repair and self.impulses == "sensors"

    @property
    def repair_note(self) -> str:
        """Says which filters have this help, as the comparison is then not of the update rules alone."""
        names = ", ".join(f.name for f in self.filters if f.is_robust())
        return f"Struck samples are repaired for {names} only." if self.repairing and names else ""

    @action
    def fire_impulse(self) -> None:
        """Add one impulse to the next sample of the noise."""
        self.disturbance.strike(self.impulse_size)

    def figures(self) -> dict[str, dict[str, Any]]:
        """How well each filter has done."""
        return {name: {"msd_db": value} for name, value in self.steady.values.items()}

    def check(self, name: str, value: Any) -> Any:
        if name != "noise":
            return value
        law = (self.noises.get(value.strip().lower()) or noise.parse(value)) if isinstance(value, str) else value
        if not isinstance(law, noise.Law):
            raise ValueError(f"noise must be a law of dsp.noise or one of {', '.join(self.noises)}, not {value!r}")
        return law


def make_filters(filters: Filters, defaults: Mapping[str, Mapping[str, Any]], **tuning: Tuning) -> list[AdaptiveFilter]:
    """Filters with distinct names, from classes and from what `filter_class` takes. Ready-made ones are kept.

    A ready-made filter that an earlier graph got from here is reset.

    Args:
        filters: one or several. "all" stands for every key of `defaults`.
        defaults: the keywords of each library filter. A subclass of one gets those that it does not declare anew.
        tuning: keywords in their place: one value for every filter that has the keyword, or values by class name.
    """
    given = filters.split(",") if isinstance(filters, str) else filters if np.iterable(filters) else [filters]
    wanted: list[Any] = [one for item in given for one in (defaults if item == "all" else [item])]  # type: ignore[union-attr]
    if not wanted:
        raise ValueError(f"filters must name at least one of {', '.join(blocks.FILTERS)}")
    wanted = [item if isinstance(item, AdaptiveFilter) else filter_class(item) for item in wanted]
    classes = {kind.__name__.lower(): kind for kind in wanted if isinstance(kind, type)}
    keywords = {kind: _inherited(kind, defaults) for kind in wanted if isinstance(kind, type)}
    for key, value in tuning.items():
        if isinstance(value, Mapping):
            for name, item in value.items():
                if key not in _keywords(kind := classes.get(str(name).lower()) or filter_class(name)):
                    raise ValueError(f"{name} has no {key}")
                keywords.setdefault(kind, {})[key] = item
        elif value is not None:
            keywords |= {kind: keywords[kind] | {key: value} for kind in keywords if key in _keywords(kind)}
    made, names = [], []
    for block in wanted:
        if isinstance(block, type):
            block = block(**keywords[block])
            block.on_divergence = "mark"
        elif vars(block).get("_compared"):  # In an ensemble, no run may start from what the last one learned.
            block.reset()
        vars(block)["_compared"] = True
        names.append(block.name.lower())
        made.append(block.named(f"{block.name}_{count}") if (count := names.count(names[-1])) > 1 else block)
    return made


def seeds(seed: int | np.random.SeedSequence | None, count: int) -> list[np.random.SeedSequence]:
    """Independent seeds for a scenario's sources."""
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(None if seed is None else whole("seed", seed))
    # Unlike spawn(), this leaves the caller's sequence as it was, so that it gives the same graph again.
    return [np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, index)) for index in range(count)]


def watch(graph: Flowgraph, scope: blocks.Scope, outputs: Sequence[Any]) -> None:
    """Connect outputs to a scope's inputs, in order."""
    for index, output in enumerate(outputs):
        graph.connect(output, scope[index])


def compare(
    graph: Flowgraph, controls: Controls, disturbance: Disturbance, filters: Sequence[AdaptiveFilter]
) -> list[blocks.MSD]:
    """Wire filters to their meters. Copies of the scenarios that users took from version 0.1 call this."""
    controls.filters, controls.disturbance = filters, controls.link(disturbance, target="impulses")
    controls.steady = blocks.Readout(filters, samples=STEADY, db=True).named("Steady MSD")
    meters = [
        controls.follow(blocks.MSD(controls.optimum).named(f"{f.name} MSD"), reference="optimum") for f in filters
    ]
    for f, msd in zip(filters, meters, strict=True):
        graph.connect(disturbance["x"], controls.link(f, constraint="constraint")["x"])
        graph.connect(disturbance["d"], f["d"]).connect(f["w"], msd, controls.steady[f.name])
    return meters


def _inherited(kind: type, defaults: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The keywords of the nearest library filter that this class is, or derives from."""
    names = {library: name for name, library in blocks.FILTERS.items() if name in defaults}
    base = next((base for base in kind.__mro__ if base in names), None)
    return {
        key: value
        for key, value in (defaults[names[base]] if base else {}).items()
        if key in _keywords(kind) and getattr(kind, key, None) is getattr(base, key, None)
    }


@functools.cache
def _keywords(kind: Any) -> frozenset[str]:
    return frozenset(inspect.signature(kind).parameters)
