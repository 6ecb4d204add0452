import os
import signal
import threading
import time

import numpy as np
import pytest

from corrflow.blocks import Add, Gain, Head, NullSink, Skip, VectorSink, VectorSource
from corrflow.runtime import Block, BlockError, Flowgraph, GraphError, Sink, Source, Stream, network
from toys import Count, Diary, Every, FailAt, Hold, Repeat, Total, chain


def test_a_second_run_carries_on_and_reset_starts_afresh():
    graph, sink = chain(Count(), Total())
    graph.run(10, frame=3).run(15, frame=4)
    np.testing.assert_array_equal(sink.data, np.cumsum(range(25)))
    graph.reset()
    graph.run(4)
    assert sink.data.tolist() == [0, 1, 3, 6]


def test_a_finite_source_keeps_what_a_bounded_run_left():
    add = Add()
    graph, sink = chain(VectorSource(np.arange(50)), add)
    graph.connect(Count(), add[1]).run(20)
    assert len(sink.data) == 20
    graph.run()
    np.testing.assert_array_equal(sink.data, 2 * np.arange(50))


@pytest.mark.parametrize("frame", [1, 7, 1000])
def test_no_tail_is_lost(frame):
    graph, sink = chain(VectorSource(np.arange(23)), Hold(5), Every(4), Hold(100))
    graph.run(frame=frame)
    assert sink.data.tolist() == [0, 4, 8, 12, 16, 20]


@pytest.mark.parametrize("frame", [7, 1000])
def test_the_blocks_before_a_head_stop_at_its_last_sample(frame):
    total = Total()
    chain(Count(), total, Head(100))[0].run(frame=frame)
    assert total.total == sum(range(100))


def test_a_head_on_one_branch_does_not_cut_another():
    source, whole = VectorSource(np.arange(100)), VectorSink()
    graph, sink = chain(source, Skip(3), Head(5))
    graph.connect(source, whole).run(frame=4)
    assert sink.data.tolist() == [3, 4, 5, 6, 7]
    assert len(whole.data) == 100


def test_a_block_cannot_alter_a_shared_frame():
    def vandal(x):
        x *= 0
        return x

    with pytest.raises(BlockError, match="copy one before changing it"):
        chain(Count(), vandal)[0].run(5)


def test_a_block_may_return_a_view_of_its_scratch_array():
    class Scratch(Block):
        def setup(self, x):
            self.space = np.empty(10)

        def work(self, x):
            return np.negative(x, out=self.space[: len(x)])

    graph, sink = chain(Count(), Scratch())
    graph.run(35, frame=10)
    np.testing.assert_array_equal(sink.data, -np.arange(35))


def test_a_frame_of_an_undeclared_type_is_an_error_and_not_cast():
    with pytest.raises(BlockError, match="returned complex128, but the output is float64"):
        chain(Count(), lambda x: x * 1j if len(x) else x)[0].run(5)


def test_a_failure_names_the_block_and_the_sample_and_aborts_every_sink():
    source, first, second = Count(), Diary(), Diary()
    graph = Flowgraph().connect(source, FailAt(25).named("fragile"), first).connect(source, second)
    with pytest.raises(BlockError, match=r"fragile \(FailAt\) failed at sample 20: .*it broke") as error:
        graph.run(100, frame=10)
    assert isinstance(error.value.__cause__, ZeroDivisionError)
    assert first.events == second.events == ["open", "abort"]
    with pytest.raises(GraphError, match="reset"):
        graph.run(1)


def test_a_background_failure_is_raised_by_wait():
    graph = chain(Count(), FailAt(1000))[0].start(frame=10)
    with pytest.raises(BlockError, match="sample 1000"):
        graph.wait()


def test_a_sink_that_cannot_close_fails_the_run_and_the_others_still_close():
    class Stuck(Diary):
        def close(self):
            raise OSError("no space left")

    source, other = Count(), Diary()
    with pytest.raises(BlockError, match="no space left"):
        Flowgraph().connect(source, Stuck()).connect(source, other).run(5)
    assert len(other.events) == 2


def test_a_source_runs_no_more_than_a_few_frames_ahead():
    source, leads = Count(), []

    class Watch(Sink):
        def work(self, x):
            leads.append(source.position - self.position)
            time.sleep(0.0005)

    Flowgraph().connect(source, Gain(1), Watch()).run(2000, frame=10, threads=2)
    assert max(leads) <= 80


def test_branches_that_drift_apart_stop_at_the_buffer_limit_and_say_why(monkeypatch):
    monkeypatch.setattr(network, "BUFFER_LIMIT_BYTES", 1 << 16)
    source, add = Count(), Add()
    graph = Flowgraph().connect(source, add, NullSink()).connect(source, lambda x: x[::2], add[1])
    with pytest.raises(GraphError, match=r"cannot advance: Count.out -> Add.in0 holds"):
        graph.run(10**9, frame=100)


def test_a_source_that_gives_nothing_for_ever_is_an_error():
    class Mute(Source):
        def work(self, n):
            return np.zeros(0)

    with pytest.raises(GraphError, match="Mute keeps returning empty frames"):
        chain(Mute())[0].run(5)


def test_a_slow_live_source_holds_the_other_sources_back():
    class Trickle(Source):
        live, calls = True, 0

        def setup(self):
            return Stream()

        def work(self, n):
            self.calls += 1
            return np.ones(min(n, 5 * (self.calls % 3 == 0)))

    count, add = Count(), Add()
    graph, sink = chain(Trickle(), add, Head(50))
    graph.connect(count, add[1]).connect(count, NullSink()).start(frame=10)
    while len(sink.data) < 25:
        lead = count.position - len(sink.data)
        assert lead <= 60 or len(sink.data) >= 25
    graph.stop()
    np.testing.assert_array_equal(sink.data, 1 + np.arange(len(sink.data)))


@pytest.mark.parametrize("threads", [1, 3])
def test_pause_step_and_stop_lose_no_sample(threads):
    source = Count()
    graph, sink = chain(source, Gain(1), Gain(1))
    graph.start(frame=16, threads=threads, paused=True)
    graph.step(100)
    assert len(sink.data) == 100
    graph.resume()
    while graph.samples < 500:
        time.sleep(0.001)
    graph.pause()
    held = source.position
    time.sleep(0.03)
    assert graph.paused
    assert len(sink.data) == source.position == held
    graph.resume()
    graph.stop()
    assert graph.wait(0)
    assert not graph.running
    np.testing.assert_array_equal(sink.data, np.arange(source.position))


@pytest.mark.parametrize("pace", [True, 2000])
def test_a_paced_run_never_gets_ahead_of_the_clock(pace):
    graph, sink = chain(Count(rate=2000))
    began = time.monotonic()
    graph.run(300, pace=pace)
    assert time.monotonic() - began >= 300 / 2000
    np.testing.assert_array_equal(sink.data, np.arange(300))


def test_the_pace_can_be_lifted_during_a_run():
    graph, sink = chain(Count())
    graph.start(10**5, pace=1)
    assert not graph.wait(0.03)
    graph.pace = None
    assert graph.wait(60)
    assert graph.progress() == (len(sink.data), 10**5)


def test_ctrl_c_ends_the_run_between_frames_and_it_can_carry_on():
    class Interrupt(Diary):
        def work(self, x):
            if self.position == 30:
                os.kill(os.getpid(), signal.SIGINT)

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    source, diary = Count(), Interrupt()
    graph, sink = chain(source)
    with pytest.raises(KeyboardInterrupt):
        graph.connect(source, diary).run(10**6, frame=10)
    assert diary.events == ["open", "abort"]
    assert source.position < 100
    graph.run(10)
    np.testing.assert_array_equal(sink.data, np.arange(source.position))


def test_a_stream_can_be_watched_while_the_graph_runs():
    gain = Gain(2)
    graph, _ = chain(Count(), gain)
    graph.start(paused=True)
    graph.step(5)
    watcher, diary = graph.attach(gain, VectorSink()), graph.attach(gain, Diary())
    graph.step(3)
    graph.detach(watcher)
    graph.step(3)
    graph.stop()
    assert watcher.data.tolist() == [10, 12, 14]
    assert diary.events == ["open", "close"]


def test_a_block_that_waits_learns_that_the_run_is_stopping():
    inside = threading.Event()

    class Patient(Sink):
        def work(self, x):
            inside.set()
            while not self.stopping:
                time.sleep(0.001)

    patient = Patient()
    graph = Flowgraph().connect(Count(), patient).start()
    assert graph.endless
    inside.wait()
    assert not patient.stopping
    graph.stop()
    assert not patient.stopping


def test_no_queue_builds_up_behind_a_slower_stream():
    source, leads = Count(), []

    class Watch(Sink):
        def work(self, x):
            leads.append(source.position - self.position)

    Flowgraph().connect(source, Every(64), Gain(1), Repeat(64), Watch()).run(100_000, frame=100)
    assert max(leads) < 600
