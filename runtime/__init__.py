"""Blocks, ports, graph checks and the scheduler. It knows no signal processing."""

from .apply import Apply
from .block import Block, Port, Sink, Source, State
from .errors import BlockError, GraphError
from .graph import Flowgraph
from .parameters import Parameter, Tunable, action
from .stream import Frame, Stream, Tag
from .subgraph import Subgraph
from .wiring import Link

__all__ = [
    "Apply",
    "Block",
    "BlockError",
    "Flowgraph",
    "Frame",
    "GraphError",
    "Link",
    "Parameter",
    "Port",
    "Sink",
    "Source",
    "State",
    "Stream",
    "Subgraph",
    "Tag",
    "Tunable",
    "action",
]
