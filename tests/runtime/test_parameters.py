import copy
import pickle
import threading

import numpy as np
import pytest

from corrflow.blocks import Add, Delay, Gain, Skip, VectorSource
from corrflow.runtime import Block, BlockError, GraphError, Parameter, Tag, Tunable, action
from toys import Count, Every, Repeat, Total, chain


class Knobs(Tunable):
    step = Parameter("auto", above=0, maximum=2, words=["auto"])
    order = Parameter(4, minimum=1)
    mode = Parameter("a", choices=["a", "b"])
    frozen = Parameter(False)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("step", -1, "above 0 or 'auto'"),
        ("step", 3, "at most 2"),
        ("step", float("nan"), "finite"),
        ("step", "fast", "finite number or 'auto'"),
        ("step", 1j, "finite number"),
        ("order", 2.5, "whole"),
        ("mode", "c", "one of a, b"),
        ("frozen", "no", "True or False"),
    ],
)
def test_a_wrong_value_is_refused_at_once_and_the_old_one_stays(name, value, words):
    knobs = Knobs()
    with pytest.raises(ValueError, match=f"Knobs: {name} must be .*{words}"):
        setattr(knobs, name, value)
    assert getattr(knobs, name) == Knobs.parameters()[name].default


def test_a_change_from_another_thread_waits_for_the_frame_to_end():
    inside, go_on, seen = threading.Event(), threading.Event(), []

    class Slow(Block):
        k = Parameter(1.0)

        def setup(self, x):
            return x

        def work(self, x):
            inside.set()
            go_on.wait()
            seen.append(self.k)
            return x

        @action
        def mark(self):
            seen.append("mark")

    slow = Slow()
    graph = chain(Count(), slow)[0].start(2, frame=1)
    inside.wait()
    slow.k = 5
    slow.mark()
    assert slow.k == 5
    go_on.set()
    graph.wait()
    assert seen == [1, "mark", 5]
    assert set(Slow.actions()) == {"mark", "reset"}


@pytest.mark.parametrize("frame", [1, 7, 1000])
def test_a_tag_sets_a_parameter_at_exactly_its_sample(frame):
    source = VectorSource(np.ones(20), tags=[(5, "k", 2), (12, "second.k", 10), (12, "note", "kept")])
    graph, sink = chain(source, Gain(1), Gain(1).named("second"))
    graph.run(frame=frame)
    assert sink.data.tolist() == [1] * 5 + [4] * 7 + [20] * 8
    assert sink.received_tags[-1] == Tag(12, "note", "kept")


@pytest.mark.parametrize("frame", [1, 7, 1000])
def test_tags_follow_their_samples_through_rate_changes_delays_and_branches(frame):
    source, add = VectorSource(np.arange(40), tags=[(1, "gone", 0), (8, "a", 0), (9, "b", 0)]), Add()
    graph, sink = chain(source, add, Skip(4), Every(4), Repeat(3), Delay(2))
    graph.connect(source, add[1]).run(frame=frame)
    assert [(tag.offset, tag.key) for tag in sink.received_tags] == [(5, "a"), (8, "b")]
    assert sink.data[5] == 2 * 8


def test_the_tags_of_a_repeating_source_repeat():
    graph, sink = chain(VectorSource([0, 1, 0], repeat=True, tags=[(1, "one", 1)]))
    graph.run(11, frame=5)
    assert [tag.offset for tag in sink.received_tags] == np.flatnonzero(sink.data).tolist()


def test_a_tag_with_a_wrong_value_fails_at_its_sample():
    with pytest.raises(BlockError, match=r"sample 3: .*k must be a finite number"):
        chain(VectorSource(np.ones(9), tags=[(3, "k", "loud")]), Gain())[0].run()


def test_a_setting_can_be_planned_for_a_sample_and_is_replayed_after_a_reset():
    gain = Gain(1)
    gain.set_at(0, k=2)
    gain.set_at(3, k=5)
    assert np.r_[gain([1, 1]), gain([1, 1])].tolist() == [2, 2, 2, 5]
    gain.reset()
    assert gain([1, 1, 1, 1]).tolist() == [2, 2, 2, 5]


def test_set_by_name_changes_all_or_nothing():
    first, second = Gain(1j), Gain(1)
    source = Count()
    graph, _ = chain(source, first)
    graph.connect(source, second).check()
    with pytest.raises(ValueError, match="output is real"):
        graph.set("k", 2j)
    assert first.k == 1j
    with pytest.raises(ValueError, match=r"there are: Gain.k, Gain_2.k"):
        graph.set("gian.k", 1)


def test_an_override_of_reset_need_not_call_the_base():
    class Own(Total):
        resets = 0

        def reset(self):
            self.resets += 1

    own = Own()
    own([1, 2])
    own.reset()
    assert (own.resets, own.position, own([5])[0]) == (1, 0, 5)


def test_a_copy_or_a_pickle_carries_on_by_itself():
    delay = Delay(2)
    delay([1, 2, 3])
    for twin in (copy.deepcopy(delay), pickle.loads(pickle.dumps(delay)), delay):
        assert twin([4, 5]).tolist() == [2, 3]


def test_a_call_converts_integers_and_refuses_wrong_shapes():
    assert Gain(2)(np.array([30000, -32768], np.int16)).tolist() == [60000, -65536]
    with pytest.raises(GraphError, match="in0 has 2, in1 has 3"):
        Add()([1, 2], [1, 2, 3])
    with pytest.raises(GraphError, match=r"not \(2, 2, 2\)"):
        Gain()(np.ones((2, 2, 2)))
    delay = Delay(1)
    delay([1.0])
    with pytest.raises(GraphError, match="reset"):
        delay([1j])


def test_a_tag_on_the_last_sample_survives_decimation():
    graph, sink = chain(VectorSource(np.ones(8), tags=[(7, "last", 1)]), Every(2), Every(2))
    graph.run()
    assert sink.received_tags == [Tag(2, "last", 1)]


def test_a_tag_addressed_to_a_block_must_name_a_parameter():
    with pytest.raises(BlockError, match="names none of its live parameters"):
        chain(VectorSource(np.ones(8), tags=[(2, "gain.kk", 3)]), Gain())[0].run()


def test_a_reset_undoes_planned_settings_and_resets_a_block_kept_inside():
    class Late(Gain):
        def __init__(self):
            self.inner = Delay(1)

        def work(self, x):
            return self.k * self.inner(x)

    late = Late()
    late.set_at(2, k=5)
    for _ in range(2):
        assert late([1, 1, 1]).tolist() == [0, 1, 5]
        late.reset()
    late([1, 1, 1])
    late.k = 3
    late.reset()
    assert late.k == 3
