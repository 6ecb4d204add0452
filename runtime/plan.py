"""Checks a graph before any sample runs: open ports, loops, rates and types."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Mapping
from fractions import Fraction

from .block import Block, Port
from .errors import BlockError, GraphError
from .stream import Stream
from .wiring import HOW_TO_DECLARE_INPUTS, Link

_LOOP_TYPE_PASSES = 5

Step = tuple[Block, str | None]


class Plan:
    """A checked graph whose blocks are set up.

    Attributes:
        stages: in the order of flow, each a single block or the members of one feedback loop (delays first).
        loops: the stages that are loops, by their first block, each with its steps in order. A step is a block's
            `work` (with None), or one of its independent outputs that has to come out before that.
        speed: each block's input samples (a source's output samples) for each one of its `root`.
        root: the block that stands for each group of blocks whose rates are tied together.
    """

    def __init__(self, blocks: list[Block], links: list[Link]) -> None:
        if not blocks:
            raise GraphError("the graph is empty; connect() a source to a sink")
        self.blocks, self.links = blocks, links
        self.into: dict[Block, dict[str, Link]] = {block: {} for block in blocks}
        self.out_of: dict[Block, list[Link]] = {block: [] for block in blocks}
        for link in links:
            self.into[link.target.block][str(link.target.key)] = link
            self.out_of[link.source.block].append(link)
        self._check_open_ports()
        self.stages: list[list[Block]] = []
        self.loops: dict[Block, list[Step]] = {}
        self._find_stages()
        self._streams: dict[tuple[Block, str | int], Stream] = {}
        for block in blocks:
            block._driver.connected = frozenset(str(link.source.key) for link in self.out_of[block])
        for stage in self.stages:
            if stage[0] in self.loops:
                self._prepare_loop(stage)
            else:
                self._prepare(stage[0])
        self.speed: dict[Block, Fraction | int] = {}
        self.root: dict[Block, Block] = {}
        self._balance()

    def entering(self, stage: list[Block]) -> list[Link]:
        """The links that come into a stage from outside."""
        members = set(stage)
        return [link for block in stage for link in self.into[block].values() if link.source.block not in members]

    def _check_open_ports(self) -> None:
        for block in self.blocks:
            for name in block.inputs:
                if name not in self.into[block] and (name not in block.optional_inputs or not self.into[block]):
                    raise GraphError(f"the input {block.name}.{name} is open (not connected); connect a stream to it")
            if not block.inputs and not getattr(block, "_is_source", False):
                raise GraphError(f"{block.name} has no inputs, and is no Source; {HOW_TO_DECLARE_INPUTS}")

    def _find_stages(self) -> None:
        # Most graphs have no loop, and then taking each block once its inputs are ready puts them all in order.
        missing = {block: len(links) for block, links in self.into.items()}
        ready = [block for block, count in missing.items() if not count]
        for block in ready:
            for link in self.out_of[block]:
                missing[target := link.target.block] -= 1
                if not missing[target]:
                    ready.append(target)
        if len(ready) == len(self.blocks):
            self.stages = [[block] for block in ready]
        else:
            self._find_loops()

    def _find_loops(self) -> None:
        after = {block: [link.target.block for link in self.out_of[block]] for block in self.blocks}
        before = {block: [link.source.block for link in self.into[block].values()] for block in self.blocks}
        for members in _strong_components(after, before):
            if len(members) == 1 and members[0] not in after[members[0]]:
                self.stages.append(members)
                continue
            try:
                steps = self._steps(members, split=False)
            except graphlib.CycleError:
                try:
                    steps = self._steps(members, split=True)
                except graphlib.CycleError as error:
                    cycle = " -> ".join(block.name for block, _ in error.args[1])
                    raise GraphError(f"the loop {cycle} has no delay; put a blocks.Delay(1) in it") from None
            order = [block for block, output in steps if output is None]
            if not self.entering(order):
                raise GraphError(f"the loop of {_names(order)} has no input; add a source to it with blocks.Add")
            self.stages.append(order)
            self.loops[order[0]] = steps

    def _steps(self, members: list[Block], split: bool) -> list[Step]:
        """A loop's work in order. With `split`, independent outputs are steps of their own."""
        early = {(block, name) for block in members for name in block.independent if split}

        def makers(block: Block, but: tuple[str, ...] = ()) -> list[Step]:
            ports = [link.source for name, link in self.into[block].items() if name not in but]
            return [(b, str(key) if (b, key) in early else None) for b, key in ports if b in members]

        needs: dict[Step, list[Step]] = {(block, None): [] if block.pure_delay else makers(block) for block in members}
        for block in members:
            for name in block.independent if split else ():
                if name not in block.outputs or not set(block.late_inputs(name)) <= set(block.inputs):
                    raise GraphError(f"{block.name}.independent must map its outputs to its inputs, as in {{'y': 'd'}}")
                needs[block, name] = makers(block, but=block.late_inputs(name))
                needs[block, None].append((block, name))
        return list(graphlib.TopologicalSorter(needs).static_order())

    def _prepare(self, block: Block) -> None:
        links = [self.into[block].get(name) for name in block.inputs]
        try:
            outputs = block._driver.prepare([self._streams[link.source] if link else None for link in links])
        except ValueError as error:
            if not links:
                raise GraphError(f"{block.name}: {error}") from error
            has = "; ".join(f"{k.target} gets {self._streams[k.source]} from {k.source}" for k in links if k)
            raise GraphError(f"{block.name}: {error} ({has})") from error
        except Exception as error:
            raise failure(block, error, 0) from error
        for name, stream in zip(block.outputs, outputs, strict=True):
            self._streams[block, name] = stream

    def _prepare_loop(self, stage: list[Block]) -> None:
        """The type of an output that closes a loop depends on itself, so guess it from what enters, and iterate."""
        delays = [block for block in stage if block.pure_delay]
        early = [Port(block, output) for block, output in self.loops[stage[0]] if output]
        ports = [*(Port(delay, delay.outputs[0]) for delay in delays), *early]
        entering = [self._streams[link.source].replace(rate=None) for link in self.entering(stage)]
        single = [stream.replace(channels=None) for stream in entering]
        known = {
            Port(b, name): s for b in stage if b.position for name, s in zip(b.outputs, b.output_streams, strict=False)
        }
        errors = []
        for guess in dict.fromkeys([*single, *entering] if early else [*entering, *single]):
            self._streams.update({port: known.get(port, guess) for port in ports})
            try:
                for _ in range(_LOOP_TYPE_PASSES + len(ports)):
                    previous = dict(self._streams)
                    for block in [*(block for block in stage if not block.pure_delay), *delays]:
                        self._prepare(block)
                    if self._streams == previous:
                        return
                raise GraphError(f"the type or rate in the loop of {_names(stage)} changes on every trip round it")
            except GraphError as error:
                errors.append(error)
        raise errors[0]

    def _balance(self) -> None:
        """Find relative rates, which exposes a mismatch even where no source has a sample rate."""
        for root in self.blocks:
            if root in self.speed:
                continue
            self.speed[root], self.root[root] = 1, root
            frontier = [root]
            while frontier:
                block = frontier.pop()
                for link in (*self.out_of[block], *self.into[block].values()):
                    source, target = link.source.block, link.target.block
                    ratio = source.output_ratio(str(link.source.key))
                    if ratio is None:
                        continue
                    other = target if block is source else source
                    speed = self.speed[block]
                    if ratio != 1:
                        speed = speed * Fraction(ratio) if block is source else speed / Fraction(ratio)
                    if other not in self.speed:
                        self.speed[other], self.root[other] = speed, root
                        frontier.append(other)
                    elif self.speed[other] != speed:
                        raise self._imbalance()

    def _imbalance(self) -> GraphError:
        """Name the first block, in the order of flow, whose inputs come from one origin at different rates."""
        origins: dict[Block, dict[Block, Fraction]] = {}
        for block in (block for stage in self.stages for block in stage):
            seen: dict[Block, tuple[Fraction, Link]] = {}
            for link in self.into[block].values():
                ratio = link.source.block.output_ratio(str(link.source.key))
                for origin, speed in origins.get(link.source.block, {}).items() if ratio else ():
                    first, other = seen.setdefault(origin, (speed * Fraction(ratio or 1), link))
                    if first != speed * Fraction(ratio or 1):
                        return GraphError(
                            f"{block.name}: its inputs differ in sample rate; bring them to one rate with "
                            f"blocks.Resample (for each sample of {origin.name}, {other.target} gets {first} from "
                            f"{other.source}; {link.target} gets {speed * Fraction(ratio or 1)} from {link.source})"
                        )
            origins[block] = {origin: speed for origin, (speed, _) in seen.items()} | {block: Fraction(1)}
        changers = [b for b in self.blocks if any(b.output_ratio(name) != 1 for name in b.outputs)]
        return GraphError(f"the rate changes of {_names(changers)} do not cancel where their streams meet again")


def failure(block: Block, error: BaseException, sample: int) -> BlockError:
    """The error to raise for an exception in a block."""
    exact = getattr(error, "sample", None)
    sample = exact if isinstance(exact, int) else sample
    kind = type(block).__name__
    who = block.name if block.name.startswith(kind) else f"{block.name} ({kind})"
    hint = "; input frames are shared, so copy one before changing it" if "read-only" in str(error) else ""
    return BlockError(f"{who} failed at sample {sample}: {type(error).__name__}: {error}{hint}", block.name, sample)


def _names(blocks: Iterable[Block]) -> str:
    return ", ".join(block.name for block in blocks)


def _strong_components(after: Mapping[Block, list[Block]], before: Mapping[Block, list[Block]]) -> list[list[Block]]:
    """Kosaraju's algorithm, without recursion so that chains may be long. Upstream components come first."""
    finished, seen = [], set()
    for start in before:
        if start in seen:
            continue
        seen.add(start)
        path = [(start, iter(before[start]))]
        while path:
            block = next((block for block in path[-1][1] if block not in seen), None)
            if block is None:
                finished.append(path.pop()[0])
            else:
                seen.add(block)
                path.append((block, iter(before[block])))
    components, placed = [], set()
    for start in reversed(finished):
        if start in placed:
            continue
        members = [start]
        placed.add(start)
        for member in members:
            found = [block for block in dict.fromkeys(after[member]) if block not in placed]
            placed.update(found)
            members.extend(found)
        components.append(members)
    return components[::-1]
