import os
import signal
import threading

import numpy as np
import pytest
from PySide6.QtCore import QTimer
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QApplication

from corrflow import blocks, gui
from corrflow.cli.main import main
from corrflow.gui.window import Window
from corrflow.runtime import BlockError, Flowgraph, Sink


@pytest.fixture
def when(qapp):
    """Does something to the window that `show` is about to open, once a condition holds."""
    timer, threads = QTimer(interval=10), set(threading.enumerate())

    def when(condition, deed=Window.close):
        def look():
            windows = [w for w in QApplication.topLevelWidgets() if isinstance(w, Window) and w.isVisible()]
            if windows and condition(windows[0]):
                timer.stop()
                deed(windows[0])

        timer.timeout.connect(look)
        timer.start()

    yield when
    timer.stop()
    assert not [thread for thread in set(threading.enumerate()) - threads if thread.name.startswith("corrflow")]


class Ending(Sink):
    how = None

    def work(self, x):
        pass

    def close(self):
        self.how = "closed"

    def abort(self):
        self.how = "aborted"


def recording(path):
    source, ending = blocks.VectorSource(np.arange(10**6)), Ending()
    return Flowgraph().connect(source, blocks.FileSink(path)).connect(source, ending), ending


def started(window):
    return window.graph.samples > 20


def test_closing_the_window_stops_the_graph_and_finishes_its_file(when, tmp_path):
    graph, ending = recording(tmp_path / "out.npy")
    when(started)
    gui.show(graph)
    assert not graph.running and ending.how == "closed" and 20 < graph.samples < 10**6
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), np.arange(graph.samples))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_stops_the_graph_and_leaves_a_valid_file(when, tmp_path, number, recwarn):
    graph, ending = recording(tmp_path / "out.npy")
    handler = signal.getsignal(number)
    when(started, lambda _: signal.raise_signal(number))
    with pytest.raises(KeyboardInterrupt):
        gui.show(graph)
    assert not graph.running and ending.how == "aborted" and signal.getsignal(number) is handler
    (name,) = os.listdir(tmp_path)
    np.testing.assert_array_equal(np.load(tmp_path / name), np.arange(graph.samples))


def test_a_job_that_is_closed_early_is_aborted(when):
    graph = Flowgraph().connect(blocks.VectorSource(np.arange(10**6)), ending := Ending())
    when(started)
    with pytest.raises(KeyboardInterrupt):
        gui.show(graph, job=True)
    assert ending.how == "aborted"


def test_a_finished_job_returns_and_cannot_be_run_again(when):
    graph, offered = Flowgraph().connect(blocks.VectorSource(np.arange(9)), ending := Ending()), []

    def leave(window):
        offered.extend([window.toolbar.run.isEnabled(), window.toolbar.reset.isEnabled()])
        window.close()

    when(lambda window: "Finished" in window.progress.text(), leave)
    gui.show(graph, job=True)
    assert ending.how == "closed" and offered == [False, False]


def test_a_jobs_error_is_raised_after_it_has_been_shown(when):
    graph = Flowgraph().connect(
        blocks.VectorSource(np.arange(9)), lambda x: x + int("x" if x.max() > 5 else 0), Ending()
    )
    when(lambda window: window.banner.isVisible())
    with pytest.raises(BlockError, match="invalid literal"):
        gui.show(graph, job=True)


def test_a_running_graph_is_adopted(when):
    graph = Flowgraph().connect(blocks.VectorSource(np.arange(10**6)), sink := blocks.VectorSink())
    graph.start(pace=700)
    when(started)
    gui.show(graph)
    assert graph.pace == 700 and not graph.running
    np.testing.assert_array_equal(sink.data, np.arange(graph.samples))


def test_a_screenshot_shows_the_run_and_exits(qapp, tmp_path):
    path = tmp_path / "window.png"
    assert main(["run", "beamforming", "--screenshot", str(path), "--samples", "500", "--size", "1300x700"]) == 0
    image = QImage(str(path)).convertToFormat(QImage.Format.Format_RGBX8888)
    pixels = np.array(image.constBits()).reshape(700, 1300, 4)[100:430, :800, :3]
    for colour in ((0x00, 0x72, 0xB2), (0xD5, 0x5E, 0x00)):
        assert (np.abs(pixels - np.array(colour)).max(axis=2) < 50).sum() > 300


def test_what_cannot_work_is_refused_before_a_window_opens(tmp_path):
    graph = Flowgraph().connect(blocks.VectorSource([1], repeat=True), blocks.NullSink())
    with pytest.raises(ValueError, match="needs a number of samples"):
        gui.show(graph, screenshot=tmp_path / "a.png")
    with pytest.raises(ValueError, match="end its name"):
        gui.show(graph, screenshot=tmp_path / "a.txt", samples=1)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        gui.show(graph, screenshot=tmp_path / "no" / "a.png", samples=1)
    with pytest.raises(ValueError, match="width"):
        gui.show(graph, size=(10, 10))
