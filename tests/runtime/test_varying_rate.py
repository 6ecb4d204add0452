"""Tags keep their place through blocks whose rate varies."""

import numpy as np
import pytest

from corrflow import blocks
from corrflow.runtime import Apply, Block, BlockError, Flowgraph, State

X = np.random.default_rng(0).standard_normal(300)
PLACES = [0, 1, 2, 57, 58, 140, 298, 299]
WANTED = [(int((X[:place] > 0).sum()), place) for place in PLACES]


class LatePositives(Block):
    """Keeps the positive samples, and hands them over ten at a time."""

    rate_ratio = None
    held = State(np.zeros((0, 2)))

    def work(self, x):
        self.held = np.vstack([self.held, np.column_stack([x, self.position + np.arange(len(x))])[x > 0]])
        return self.give(len(self.held) // 10 * 10)

    def flush(self):
        return self.give(len(self.held))

    def give(self, n):
        (values, positions), self.held = self.held[:n].T, self.held[n:]
        self.place_outputs(positions)
        return values


def tags_after(block, frame):
    sink = blocks.VectorSink()
    source = blocks.VectorSource(X, tags=[(place, "mark", place) for place in PLACES])
    Flowgraph().connect(source, block, sink).run(frame=frame)
    np.testing.assert_array_equal(sink.data, X[X > 0])
    return [(tag.offset, tag.value) for tag in sink.received_tags]


@pytest.mark.parametrize("frame", [1, 7, 4096])
def test_a_block_that_answers_at_once_needs_to_do_nothing(frame):
    assert tags_after(Apply(lambda x: x[x > 0], ratio=None), frame) == WANTED


@pytest.mark.parametrize("frame", [1, 7, 4096])
def test_a_block_that_holds_samples_says_where_its_outputs_come_from(frame):
    assert tags_after(LatePositives(), frame) == WANTED


def test_a_wrong_count_of_positions_is_an_error():
    class Miscounted(LatePositives):
        def give(self, n):
            self.place_outputs([0])
            return super().give(n)

    with pytest.raises(BlockError, match="positions for 10 samples"):
        tags_after(Miscounted(), 7)
