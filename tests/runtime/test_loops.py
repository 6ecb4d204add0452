import numpy as np
import pytest
from scipy.signal import lfilter

from corrflow.blocks import Add, Delay, Gain, Head, SampleBlock, Subtract, VectorSink, VectorSource
from corrflow.runtime import Apply, BlockError, Flowgraph, GraphError, Parameter, State
from corrflow.runtime.driver import Driver
from jig import signal
from toys import Count, Every, Hold, Repeat, chain

x = signal(300)


def feedback(source, *path):
    add = Add()
    graph, sink = chain(source, add)
    return graph.connect(add, *path, add[1]), sink


@pytest.fixture
def fed(monkeypatch):
    """The names of the blocks that were given frames from Python."""
    names, feed = set(), Driver.feed
    monkeypatch.setattr(Driver, "feed", lambda self, *args: names.add(self.block.name) or feed(self, *args))
    return names


@pytest.mark.parametrize("frame", [1, 7, 1000])
@pytest.mark.parametrize("lag", [1, 5, 400])
@pytest.mark.parametrize("gain", [lambda: Gain(0.5), lambda: Apply(lambda y: 0.5 * y)], ids=["compiled", "plain"])
def test_a_loop_is_a_recursive_filter_and_every_stream_in_it_keeps_its_length(frame, lag, gain):
    delay, delayed = Delay(lag), VectorSink()
    graph, sink = feedback(VectorSource(x, rate=50), delay, gain())
    graph.connect(delay, delayed).run(frame=frame)
    np.testing.assert_allclose(sink.data, lfilter([1], [1, *[0] * (lag - 1), -0.5], x), atol=1e-14)
    np.testing.assert_array_equal(delayed.data, np.r_[np.zeros(lag), sink.data][: len(x)])
    assert delayed.input_streams[0].rate == 50


def test_a_compiled_loop_calls_no_block_from_python(fed):
    wide = signal(100, channels=3, dtype=np.float32)
    graph, sink = feedback(VectorSource(wide), Gain(0.9j), Delay(2))
    graph.run(frame=30)
    assert fed == {"VectorSink"}
    assert sink.data.dtype == np.complex64
    np.testing.assert_allclose(sink.data, lfilter([1], [1, 0, -0.9j], wide, axis=0), atol=1e-4)


def test_a_compiled_loop_gives_the_bits_of_the_plain_one():
    single = x.astype(np.float32)
    results = [feedback(VectorSource(single), Delay(1), gain) for gain in (Gain(0.97), lambda y: y * 0.97)]
    for graph, _ in results:
        graph.run()
    np.testing.assert_array_equal(results[0][1].data, results[1][1].data)


class Sign(SampleBlock):
    level = Parameter(1.0)
    flips = State(np.zeros(2))

    @staticmethod
    def rule(x, level, flips):
        out = level if x >= 0 else -level
        flips[0] += out != flips[1]
        flips[1] = out
        return out


def test_a_users_block_joins_a_compiled_loop_with_two_delays(fed):
    error, integrator, sign = Subtract(), Add(), Sign(level=4)
    graph, sink = chain(VectorSource(x), error, integrator, sign)
    graph.connect(integrator, Delay(1), integrator[1]).connect(sign, Delay(1), error[1]).run(frame=64)
    total, bits = 0, [0]
    for sample in x:
        total += sample - bits[-1]
        bits.append(4 if total >= 0 else -4)
    assert fed == {"VectorSink"}
    assert sink.data.tolist() == bits[1:]
    assert sign.flips[0] == np.count_nonzero(np.diff(bits))


def test_a_subclass_with_its_own_work_is_not_compiled_from_the_rule_it_inherits():
    class Squash(Gain):
        def work(self, x):
            return 0 * x

    graph, sink = feedback(VectorSource(x), Delay(1), Squash(0.5))
    graph.run()
    np.testing.assert_array_equal(sink.data, x)


def test_a_block_may_say_that_it_does_not_follow_its_rule(fed):
    class Plain(Gain):
        def follows_rule(self):
            return False

    feedback(VectorSource(x), Delay(1), Plain(0.5))[0].run()
    assert "Plain" in fed


def test_a_rule_that_is_replaced_takes_effect():
    block = Sign()
    assert block([-2.0]).tolist() == [-1]
    block.rule = lambda x, level, flips: x * level
    assert block([-2.0]).tolist() == [-2]


@pytest.mark.parametrize("in_loop", [False, True])
@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (lambda x: chain(x), r"cannot compile its rule at line \d+ .*'chain'"),
        (lambda x: None, "returns none, but the output is float64"),
        (lambda x: 1j * x, "returns complex128, but the output is float64"),
        (lambda x: max(1j * x, 1).real, "cannot compile its rule.*complex128"),
    ],
)
def test_a_rule_that_cannot_be_compiled_is_named_with_the_cause_in_one_line(rule, cause, in_loop):
    odd = type("Odd", (SampleBlock,), {"rule": staticmethod(rule)})()
    graph, _ = feedback(VectorSource(x), Delay(1), Gain(0.5), odd) if in_loop else chain(VectorSource(x), odd)
    with pytest.raises(BlockError, match=cause) as caught:
        graph.run()
    assert caught.value.block == "Odd" and str(caught.value).isprintable()


@pytest.mark.parametrize("frame", [1, 7, 1000])
def test_tags_and_planned_settings_are_exact_in_a_loop_and_go_round_once(frame):
    gain = Gain(0.5)
    gain.set_at(200, k=0.1)
    graph, sink = feedback(VectorSource(x, tags=[(100, "k", -0.5)]), Delay(3), gain)
    graph.run(frame=frame)
    expected = x.copy()
    for n in range(3, len(x)):
        expected[n] += (0.5 if n < 103 else -0.5 if n < 200 else 0.1) * expected[n - 3]
    np.testing.assert_array_equal(sink.data, expected)
    assert [tag.offset for tag in sink.received_tags] == [100]


def test_a_loop_carries_on_in_a_second_run_and_ends_at_a_head():
    add, sink = Add(), VectorSink()
    graph = Flowgraph().connect(Count(), add, Head(30), sink).connect(add, Delay(1), add[1])
    graph.run(10)
    assert len(sink.data) == 10
    graph.run()
    np.testing.assert_array_equal(sink.data, np.cumsum(range(30)))


@pytest.mark.parametrize("frame", [1, 7, 1000])
@pytest.mark.parametrize("delay_first", [True, False])
def test_blocks_in_a_loop_may_hold_samples_and_change_the_rate(frame, delay_first):
    path = [Hold(2), Every(4), Repeat(4)]
    graph, sink = feedback(VectorSource(x), *([Delay(8), *path] if delay_first else [*path, Delay(8)]))
    graph.run(frame=frame)
    expected = x.copy()
    for n in range(8, len(x)):
        expected[n] += expected[(n - 8) // 4 * 4]
    np.testing.assert_array_equal(sink.data, expected)


def test_a_loop_whose_delay_is_too_short_says_so():
    with pytest.raises(GraphError, match="make the Delay longer"):
        feedback(VectorSource(x), Hold(5), Delay(2))[0].run(frame=7)
