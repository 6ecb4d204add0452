"""What the controls of both scenarios share: the noise, and the blocks that follow a change."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar

from ... import blocks
from ...dsp import noise
from ...runtime import Block, Frame, Parameter, Tunable, action
from .disturbance import Disturbance

Linked = TypeVar("Linked", bound=Block)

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


def noise_parameter(default: noise.Law) -> Parameter[Any]:
    doc = 'The noise law: a name for its usual setting, or one with numbers, such as "laplace(2)".'
    return Parameter(default, doc, words=tuple(NOISES))


class Controls(Tunable):
    """A scenario's settings. Blocks are linked to them, or to what follows from them, and change when they do.

    Attributes:
        samples: how long a headless run is, unless told otherwise.
        noises: the law that each bare name stands for.
    """

    samples = 3000
    noises: ClassVar[dict[str, noise.Law]] = NOISES

    noise = noise_parameter(NOISES["mixture"])
    impulses = Parameter("d", "Where the noise lands: on d, or on one sensor after another.", choices=("d", "sensors"))
    impulse_size = Parameter(200.0, "The size of a fired impulse.", above=0, log=True, span=(1, 1e5))

    filters: Sequence[blocks.AdaptiveFilter] = ()
    steady: blocks.Readout
    disturbance: Disturbance

    def __init__(self, name: str, **values: Any) -> None:
        self.name = name
        self._links: list[tuple[Block, str, str]] = []
        self._sent: dict[str, Any] = {}
        for key, value in values.items():
            setattr(self, key, value)

    @property
    def optimum(self) -> Frame:
        """The best weights that meet the constraint."""
        raise NotImplementedError

    def link(self, block: Linked, **attributes: str) -> Linked:
        """Set attributes of a block from those of the controls, now and after each change: `link(v, law="noise")`."""
        self.follow(block, **attributes)
        for attribute, source in attributes.items():
            setattr(block, attribute, self._sent[source])
        return block

    def follow(self, block: Linked, **attributes: str) -> Linked:
        """As `link`, for a block that was made with the present values, which spares checking them twice."""
        for attribute, source in attributes.items():
            self._links.append((block, attribute, source))
            if source not in self._sent:
                self._sent[source] = getattr(self, source)
        return block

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

    def changed(self, name: str) -> None:
        # Derived values are cached, so the same object means that this change did not touch it.
        values = {source: getattr(self, source) for source in self._sent}
        for block, attribute, source in self._links:
            if source == name or values[source] is not self._sent[source]:
                setattr(block, attribute, values[source])
        self._sent = values
