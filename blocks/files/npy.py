"""NumPy files out."""

from __future__ import annotations

import io

import numpy as np

from ...runtime import Frame
from .writer import Plan, RowWriter


class NpyWriter(RowWriter):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        plan.refuse("store", "time", "metadata")

    def header(self) -> bytes:
        stream = self.plan.stream
        return npy_header(stream.dtype.str, (self.count, *stream.zeros(0).shape[1:]))

    def encode(self, frame: Frame) -> bytes:
        return frame.tobytes()


def npy_header(descr: str, shape: tuple[int, ...]) -> bytes:
    """NumPy pads it so that its length stays the same as the first axis grows."""
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": descr, "fortran_order": False, "shape": shape})
    return header.getvalue()
