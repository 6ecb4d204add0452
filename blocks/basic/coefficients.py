"""Checks on live parameters that are vectors."""

from __future__ import annotations

import numpy as np

from ...dsp.checks import Array, frozen
from ...runtime import Block, Stream


def match_channels(name: str, size: int, stream: Stream | None) -> None:
    """Refuse a vector that does not have one entry for each channel of the stream, once that is known."""
    if stream is not None and size != stream.width:
        raise ValueError(f"{name} must have one entry for each of the input's {stream.width} channel(s), not {size}")


def match_output(name: str, values: Array, block: Block) -> Array:
    """New values of a parameter, typed so that an output whose type is known keeps it, through a reset too."""
    if not block.output_streams:
        return values
    if block.output_streams[0].is_complex:
        return frozen(values.astype(np.result_type(values, getattr(block, name))))
    if values.imag.any():
        raise ValueError(f"{name} cannot become complex once the output is real; start with complex {name}")
    return values.real


def first_input(block: Block) -> Stream | None:
    """The stream on the block's first input, once it is set up."""
    return block.input_streams[0] if block.input_streams else None
