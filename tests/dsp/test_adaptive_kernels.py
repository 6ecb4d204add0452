"""How the adaptive filters' kernels are built: what they cost, and what they compile to."""

import platform
import re

import numba
import numpy as np
import pytest

from corrflow import dsp
from corrflow.dsp.adaptive import vectors
from corrflow.dsp.adaptive.projection import projection


def one_update(room, like, length):
    w = vectors.vector(room, like)
    x = vectors.at(w, room.shape[2])
    vectors.add(w, vectors.dot(w, x, length), x, length)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_the_inner_loops_are_vector_instructions_that_ignore_what_lies_past_a_window(dtype):
    compiled = numba.njit(one_update)
    for length in (1, 7, 8, 9, 16, 17, 24, 25, 41):
        w, x = np.random.default_rng(length).standard_normal((2, length, 2)) @ [1, 1j if dtype is np.complex128 else 1]
        room = vectors.planes(np.dtype(dtype), 2, length)
        room[:, 1] = np.nan
        vectors.split(np.array([w, x]), room)
        compiled(room, np.zeros(0, dtype), length)
        np.testing.assert_allclose(vectors.joined(room[:, 0], length), w + np.vdot(w, x) * x, atol=1e-4)
        assert not room[:, 0, length:].any()
    if platform.machine().lower() in ("x86_64", "amd64"):
        multiplies = re.findall(
            r"\bv?(?:fn?m(?:add|sub)\d+|mul)([ps])[sd]\b", compiled.inspect_asm(compiled.signatures[0])
        )
        assert set(multiplies) == {"p"}


@pytest.mark.parametrize(
    ("constraint", "dense"),
    [
        (dsp.Constraint.linear_phase(512), 0),
        (dsp.Constraint.linear_phase(512) & dsp.Constraint.frequency(512, 0.1, 0), 1),
        (dsp.Constraint(np.kron(np.eye(128), np.ones((4, 1))), np.eye(128)[0]), 0),
    ],
    ids=["linear phase", "with a null", "frost"],
)
def test_a_structured_constraint_costs_a_few_operations_for_each_weight(constraint, dense):
    columns = projection(constraint, np.dtype(float))
    assert (columns.dense.shape[1], len(columns.places)) == (dense, 512)
