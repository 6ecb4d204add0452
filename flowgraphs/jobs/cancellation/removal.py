"""The filters of a `cancel` job, one for each channel of the mixture, wired as its surveys call for."""

from __future__ import annotations

from typing import Any, NamedTuple

from .... import blocks
from ....blocks.adaptive.echo_canceller import EchoCanceller
from ....blocks.filters.polynomial import Polynomial
from ....dsp.cancellation.canceller import Canceller, Jump
from ....dsp.cancellation.clock import REACH
from ....dsp.cancellation.jumps import Watch
from ....dsp.cancellation.partitioned import PartitionedFilter
from ....dsp.cancellation.residual import SUPPRESSION, Residual
from ....dsp.cancellation.survey import JUMP, Survey
from ....runtime import Block, Flowgraph, Frame, Parameter, Source
from .inputs import References, RunOn


class Plan(NamedTuple):
    """What the options ask of every filter.

    Attributes:
        kind: a sample-by-sample filter, in place of the canceller.
        follow: whether to follow the drift.
        reach: how far the delay may be sought; 0 holds it.
    """

    kind: type[blocks.AdaptiveFilter] | None
    follow: bool
    reach: int
    suppress: bool


class Surveyed(blocks.FDMCC):
    """The canceller on a recording. It starts from a survey, and holds its results back until no jump can change them.

    Attributes:
        length: the mixture's; it takes no more than that, while the references run on.
        reach: the largest jump of the delay that it follows.
    """

    length = reach = 0

    @classmethod
    def actions(cls) -> list[str]:
        """No button in the window: a reset in mid-run would drop the samples that it holds from the output."""
        return []

    @property
    def jumps(self) -> list[Jump]:
        return list(self._canceller.jumps) if self._canceller else []

    def work(self, x: Frame, d: Frame) -> Any:
        return super().work(x, d[: max(self.length - self.position, 0)])

    def _stages(self, core: PartitionedFilter) -> tuple[Watch | None, Residual | None]:
        assert self._survey is not None
        return Watch(core, core.block, self._survey.lead, self.reach) if self.reach else None, None


class Suppressing(Surveyed):
    """The same with the tracker and the suppressor, which take the first `tracked` references."""

    tracked = 1

    suppression = Parameter(SUPPRESSION, EchoCanceller.suppression.doc, minimum=0, maximum=120, unit="dB", span=(0, 60))

    def _stages(self, core: PartitionedFilter) -> tuple[Watch | None, Residual | None]:
        assert self._survey is not None
        return super()._stages(core)[0], Residual(core, core.block, self._survey.lead, self.tracked)

    def _push(self, canceller: Canceller, x: Frame, d: Frame, last: bool) -> tuple[Frame, Frame]:
        return canceller.push(x, d, self.sigma, not self.frozen, last, self.suppression)


def connect_filters(
    graph: Flowgraph, references: References, mixture: Source, surveys: list[Survey], plan: Plan
) -> tuple[list[Any], Any]:
    """Give each channel its filter. Returns the filters, and the port that carries the result."""
    length, block, stream = mixture.length or 0, surveys[0].block, mixture.output_streams[0]
    reach, filters, results = min(plan.reach, JUMP * block), [], []
    heard: Block = mixture
    if not plan.kind:
        ahead = max(found.lead - min(found.alignment.delays) - found.alignment.drift * length for found in surveys)
        graph.connect(mixture, heard := RunOn(max(int(ahead), 0) + 4 * reach + 2 * (block + REACH)).named("run-on"))
    for index, found in enumerate(surveys):
        x: Block = references
        d = heard
        if found.terms:
            graph.connect(x, x := Polynomial(found.terms.degree, found.terms.conjugate_degree, found.mixing))
        if stream.channels:
            graph.connect(d, d := blocks.Select(index))
        if plan.kind:
            filter, result = _connect_time_domain(graph, plan.kind(found.taps), found, x, d)
        else:
            filter = (Suppressing if plan.suppress else Surveyed).from_survey(found, plan.follow)
            filter.length, filter.reach, result = length, reach, filter["e"]
            if isinstance(filter, Suppressing):
                filter.tracked = references.stream.width
            graph.connect(x, filter["x"]).connect(d, filter["d"])
        filters.append(filter)
        results.append(result)
    if not stream.channels:
        return filters, results[0]
    stack = blocks.Stack(len(results))
    for index, result in enumerate(results):
        graph.connect(result, stack[index])
    return filters, stack


def _connect_time_domain(graph: Flowgraph, filter: Any, found: Survey, x: Block, d: Block) -> tuple[Any, Any]:
    """One of the sample-by-sample filters. It does not see the mixture's offset, which stays in the output."""
    stack = blocks.Stack(len(found.alignment.delays))
    for index, delay in enumerate(found.alignment.delays):
        lag = delay - found.lead
        graph.connect(x, blocks.Select(index), blocks.Delay(lag) if lag >= 0 else blocks.Skip(-lag), stack[index])
    rest = blocks.Subtract()
    graph.connect(stack, filter["x"]).connect(d, lambda x: x - x.dtype.type(found.offset), filter["d"])
    graph.connect(d, rest[0]).connect(filter["y"], rest[1])
    return filter, rest
