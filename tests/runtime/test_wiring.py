import numpy as np
import pytest

from corrflow.blocks import Add, Delay, Gain, NullSink, VectorSink, VectorSource
from corrflow.runtime import Apply, Block, Flowgraph, GraphError, Parameter, Stream, Subgraph
from toys import Count, Every, Repeat, chain

x = np.arange(12.0)


class Split(Block):
    outputs = ("total", "difference")

    def work(self, a, b=None):
        b = 0 if b is None else b
        return a + b, a - b


def test_ports_come_from_the_signature_and_are_picked_by_name_or_index():
    split, total, difference, graph = Split(), VectorSink(), VectorSink(), Flowgraph()
    graph.connect(VectorSource(x), split, total)
    graph.connect(VectorSource(x * x), split["b"])
    graph.connect(split[1], difference)
    graph.run()
    np.testing.assert_array_equal(total.data, x + x * x)
    np.testing.assert_array_equal(difference.data, x - x * x)
    np.testing.assert_array_equal(Split()(x, 2 * x).difference, -x)


def test_an_output_picked_in_mid_chain_is_entered_by_the_first_input():
    graph, sink = chain(VectorSource(x), Split()["difference"])
    graph.run()
    np.testing.assert_array_equal(sink.data, x)


def test_types_and_rates_are_known_before_the_first_sample():
    source = VectorSource(np.ones((8, 3), np.complex64), rate=8000)
    graph, sink = chain(source, np.abs, Every(4), lambda frame: frame @ np.ones(3))
    assert [link.stream for link in graph.links] == [
        Stream(np.complex64, 3, 8000),
        Stream(np.float32, 3, 8000),
        Stream(np.float32, 3, 2000),
        Stream(np.float32, None, 2000),
    ]
    assert source.position == 0
    graph.run()
    assert sink.data.dtype == np.float32
    assert sink.data.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (VectorSource(np.ones((4, 2)), rate=16000), ["16000 Hz", "8000 Hz", "Resample"]),
        (VectorSource(np.ones((4, 2), np.float32)), ["float32", "float64", "Cast"]),
        (VectorSource(np.ones((4, 3))), ["x 3", "x 2", "Select"]),
    ],
)
def test_a_mismatch_names_both_ports_what_each_has_and_the_fix(other, words):
    add = Add()
    graph, _ = chain(VectorSource(np.ones((4, 2)), rate=8000).named("left"), add)
    graph.connect(other.named("right"), add[1])
    with pytest.raises(GraphError) as error:
        graph.run()
    for word in ["Add.in0", "Add.in1", "left.out", "right.out", *words]:
        assert word in str(error.value)
    assert other.position == 0


def test_branches_of_unequal_rate_are_refused_even_without_a_sample_rate():
    source, add = Count(), Add()
    graph, _ = chain(source, add)
    graph.connect(source, Every(2), add[1])
    with pytest.raises(GraphError, match=r"Add.in0 gets 1 .* Add.in1 gets 1/2"):
        graph.run(10)


def test_rate_changes_that_cancel_may_meet_again():
    source, add = VectorSource(x, rate=3), Add()
    graph, sink = chain(source, add)
    graph.connect(source, Every(3), Repeat(3), add[1])
    graph.run(frame=1)
    np.testing.assert_array_equal(sink.data, x + x // 3 * 3)


def test_an_open_input_is_named():
    with pytest.raises(GraphError, match=r"Add\.in1 is open"):
        chain(VectorSource(x), Add())[0].run()


def test_a_loop_without_a_delay_names_its_cycle():
    add = Add()
    graph, _ = chain(VectorSource(x), add)
    graph.connect(add, Gain(2), Delay(0), add[1])
    with pytest.raises(GraphError, match=r"loop .*Gain -> Delay.* has no delay"):
        graph.run()


@pytest.mark.parametrize(
    ("wire", "words"),
    [
        (lambda g: g.connect(NullSink(), Gain()), "has no outputs"),
        (lambda g: g.connect(Gain(), Count()), "has no inputs"),
        (lambda g: g.connect(Count(), Gain), "is a class"),
        (lambda g: g.connect(x, NullSink()), "VectorSource"),
        (lambda g: g.connect(Count(), Add()["d"]), "no port 'd'"),
        (lambda g: g.connect(Count(), add := Add()).connect(Count(), add), "already fed by Count.out"),
        (lambda g: g.connect(Count()), "at least two"),
        (lambda g: g.run(), "empty"),
        (lambda g: g.connect(Count(), VectorSink()).run(), "samples=N"),
        (lambda g: g.connect(Count(), NullSink()).run(-1), "samples must be"),
        (lambda g: g.connect(Count(), NullSink()).run(5, frame=0), "frame must be"),
        (lambda g: g.connect(Count(), NullSink()).run(5, pace=True), "needs a sample rate"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(wire, words):
    with pytest.raises(ValueError, match=words):
        wire(Flowgraph())


def test_a_closure_used_as_a_block_sees_only_real_samples():
    seen = []

    def remember(frame):
        seen.extend(frame)
        return frame - frame[0] * 0

    chain(VectorSource(x), remember)[0].run(frame=5)
    assert seen == x.tolist()


def test_a_function_may_take_two_streams_and_change_the_rate():
    mix = Apply(lambda a, b: np.repeat(a * b, 2), ratio=2)
    graph, sink = chain(VectorSource(x, rate=10), mix)
    graph.connect(VectorSource(-x), mix["b"]).run(frame=5)
    np.testing.assert_array_equal(sink.data, np.repeat(-x * x, 2))
    assert sink.input_streams[0].rate == 20


class Comb(Subgraph):
    depth = Parameter(1.0)

    def __init__(self, n):
        self.gain, delay, add = Gain(1), Delay(n), Add()
        self.connect(delay, self.gain, add[1])
        self.expose_input("x", delay, add[0])
        self.expose_output("y", add)

    def changed(self, name):
        self.gain.k = self.depth


def test_subgraphs_nest_take_parameters_and_run_on_arrays():
    expected = np.convolve(np.convolve(x, [1, 0, 3]), [1, 1])[: len(x)]
    graph, sink = chain(VectorSource(x), Subgraph(Comb(2), Comb(1)))
    graph.set("comb.depth", 3)
    graph.run(frame=5)
    np.testing.assert_array_equal(sink.data, expected)

    alone = Subgraph(first := Comb(2), Comb(1))
    first.depth = 3
    np.testing.assert_array_equal(np.r_[alone(x[:5]), alone(x[5:])], expected)
    alone.reset()
    np.testing.assert_array_equal(alone(x), expected)


def test_describe_prints_blocks_streams_and_time(capsys):
    graph, _ = chain(VectorSource(x, rate=8000), Gain(2), Gain(3))
    graph.run().describe()
    text = capsys.readouterr().out
    assert "Gain_2" in text
    assert "float64 at 8000 Hz" in text
    assert " ms" in text
    assert graph["gain_2"].k == 3
    assert all(seconds > 0 for seconds in graph.timings().values())


def test_a_chain_of_two_thousand_blocks_needs_no_recursion():
    graph, sink = chain(VectorSource(x), *(Gain(-1) for _ in range(2001)))
    graph.run()
    np.testing.assert_array_equal(sink.data, -x)


CARRIED = {"total": 0.0}
CALLS = 0


def test_finding_a_functions_type_leaves_its_global_state_alone():
    def running_total(frame):
        global CALLS
        CALLS += 1
        CARRIED["total"] += 1 + frame.sum()
        return np.fft.fft(frame)

    graph, sink = chain(VectorSource(x), running_total)
    graph.run()
    assert (CALLS, CARRIED["total"]) == (1, 1 + x.sum())
    np.testing.assert_array_equal(sink.data, np.fft.fft(x))


def test_ordinary_attribute_names_are_the_users_and_the_runtimes_are_refused():
    class Squash(Block):
        limit, ratio, lag = Parameter(1.0), Parameter(4.0), 3
        outputs = "y"

        def work(self, x):
            return np.minimum(x, self.limit)

    graph, sink = chain(VectorSource(x, rate=8), Squash(2)["y"])
    graph.run()
    np.testing.assert_array_equal(sink.data, np.minimum(x, 2))
    assert sink.input_streams[0].rate == 8
    with pytest.raises(AttributeError, match="kept by the runtime"):
        Squash().position = 0
    with pytest.raises(TypeError, match=r"would hide Block\.multiple"):
        type("Clash", (Block,), {"multiple": Parameter(2)})


@pytest.mark.parametrize("function", [lambda frame: frame[::2], lambda frame: None, np.diff])
def test_a_block_that_contradicts_its_ratio_is_reported(function):
    with pytest.warns(RuntimeWarning, match="samples for 12, but its rate_ratio is 1"):
        chain(VectorSource(x), function)[0].run(frame=4)


def test_a_declared_ratio_gives_whole_multiples():
    class Half(Block):
        rate_ratio = 0.5

        def work(self, x):
            return x[::2]

    graph, sink = chain(VectorSource(x), Half())
    graph.run(frame=7)
    np.testing.assert_array_equal(sink.data, x[::2])
