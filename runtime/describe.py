"""A graph as text."""

from collections.abc import Sequence

from .loop import Loop
from .network import Network


def describe(name: str, network: Network) -> str:
    """A table of the blocks, one of the streams, and a line for each feedback loop."""
    nodes = network.nodes.values()
    total = sum(node.seconds for node in nodes)
    blocks = [("block", "type", "samples", "time", "share", "")]
    for node in nodes:
        report = ", ".join(f"{key}: {value}" for key, value in node.block.report().items())
        times = f"{node.seconds * 1e3:.2f} ms", f"{node.seconds / (total or 1):.0%}"
        blocks.append((node.name, type(node.block).__name__, str(node.count), *times, report))
    streams = [("from", "to", "stream")]
    streams += [(str(link.source), str(link.target), str(link.stream)) for link in network.plan.links]
    loops = [line for unit in network.units if isinstance(unit, Loop) for line in ("", unit.summary())]
    return "\n".join([name, "", *_table(blocks, right={2, 3, 4}), "", *_table(streams, right=set()), *loops])


def _table(rows: Sequence[Sequence[str]], right: set[int]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.rjust(widths[i]) if i in right else cell.ljust(widths[i]) for i, cell in enumerate(row)).rstrip()
        for row in rows
    ]
