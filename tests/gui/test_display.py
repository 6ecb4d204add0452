"""Whole processes, since a failure here is Qt aborting one."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from corrflow.gui import display
from needs import missing

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it is about X11, Wayland and Linux's loader")
BARE = {
    name: value
    for name, value in os.environ.items()
    if name not in ("DISPLAY", "WAYLAND_DISPLAY", "XDG_SESSION_TYPE", "QT_QPA_PLATFORM")
}
RUN = [sys.executable, "-m", "corrflow.cli", "run"]

# The real command. Ten times a second it also says where a knob is on the screen, and how far the run has come.
WATCHED = """
import json, sys
import numpy as np
from PySide6.QtCore import QPoint, QTimer
from PySide6.QtWidgets import QApplication
from corrflow.cli.main import main
from corrflow.gui.window import Window

def tell(window):
    plot = next(card.view.plot for card in window.scopes if card.view.picture.polar)
    goal = QPoint(*(round(side[0]) for side in plot.project(np.array([43.0]), np.array([0.0]))))
    knob, goal = (plot.mapToGlobal(point).toTuple() for point in (plot.pins[-1].knob.pos().toPoint(), goal))
    seen = {"knob": knob, "goal": goal, "samples": window.graph.samples, "platform": QApplication.platformName()}
    print("seen", json.dumps(seen), file=sys.stderr)

def show(window):
    Window.setVisible(window, True)
    timer = QTimer(window)
    timer.timeout.connect(lambda: tell(window))
    timer.start(100)

Window.show = show
sys.exit(main())
"""


def problem(**environment):
    return display._problem(frozenset((BARE | environment).items()))


@pytest.fixture(scope="module")
def xvfb():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        missing("Xvfb and xdotool are not installed")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x720x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield ":" + server.stdout.readline().strip()
        finally:
            server.terminate()


@linux_only
def test_a_missing_or_dead_display_is_named(tmp_path):
    assert "DISPLAY is not set" in problem()
    assert problem(DISPLAY=f"{tmp_path}/gone:0") == f"the display does not answer (DISPLAY={tmp_path}/gone:0)"
    assert "wayland" in problem(WAYLAND_DISPLAY=f"{tmp_path}/gone", XDG_RUNTIME_DIR=str(tmp_path)).lower()
    assert "nonesuch" in problem(QT_QPA_PLATFORM="nonesuch")


@linux_only
@pytest.mark.parametrize(("library", "package"), [("libEGL.so.1", "libegl1"), ("libxcb-cursor.so.0", "libxcb-cursor0")])
def test_a_library_that_does_not_load_is_named_with_its_package(xvfb, tmp_path, library, package):
    (tmp_path / library).touch()
    said = problem(DISPLAY=xvfb, LD_LIBRARY_PATH=str(tmp_path))
    assert said == f"Qt needs {library} (on Debian or Ubuntu: sudo apt install {package})"


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_macos_and_windows_need_no_display_variable(monkeypatch, platform):
    probes = []
    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr(
        subprocess, "run", lambda args, **_: probes.append(args) or subprocess.CompletedProcess(args, 0)
    )
    assert problem(CORRFLOW_TEST_PLATFORM=platform) is None and len(probes) == 1


@linux_only
def test_with_no_display_the_command_saves_pictures_and_never_loads_qt(tmp_path):
    (tmp_path / "g.py").write_text(
        "import atexit, sys\n"
        "from corrflow import blocks, runtime\n"
        "atexit.register(lambda: print('Qt:', [name for name in sys.modules if name.startswith('PySide6')]))\n"
        "graph = runtime.Flowgraph().connect(blocks.VectorSource([1, 2, 3]), blocks.TimeScope())\n"
    )
    run = subprocess.run([*RUN, "g.py"], env=BARE, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and "DISPLAY is not set" in run.stderr and "Qt: []" in run.stdout
    assert list(tmp_path.glob("*/*.png"))


def test_a_window_that_nobody_can_see_closes_at_the_end():
    code = (
        "from corrflow import blocks, gui, runtime\n"
        "sink = blocks.VectorSink()\n"
        "gui.show(runtime.Flowgraph().connect(blocks.VectorSource([1, 2]), sink), job=True)\n"
        "print(sink.data)"
    )
    env = BARE | {"QT_QPA_PLATFORM": "offscreen"}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, timeout=120)
    assert (run.returncode, run.stdout) == (0, "[1. 2.]\n")


@linux_only
def test_a_real_window_is_steered_with_a_real_mouse(xvfb):
    env = BARE | {"DISPLAY": xvfb, "QT_QPA_PLATFORM": "xcb"}

    def xdotool(*words):
        done = subprocess.run(["xdotool", *map(str, words)], env=env, capture_output=True, text=True, timeout=60)
        return done.stdout

    command = [sys.executable, "-u", "-c", WATCHED, "run", "beamforming", "--json", "--set", "filters=clms,cmcc"]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:

            def wait_for(condition):
                told = (json.loads(line[5:]) for line in run.stderr if line.startswith("seen "))
                return next(filter(condition, told))

            seen = wait_for(lambda seen: seen["samples"] > 100)
            assert seen["platform"] == "xcb"
            xdotool("mousemove", *seen["knob"], "mousedown", 1, "sleep", 0.1, "mousemove", *seen["goal"], "mouseup", 1)
            xdotool("search", "--onlyvisible", "--name", "beamforming", "windowfocus", "--sync", "key", "f")
            moved = wait_for(lambda now: now["knob"] != seen["knob"])
            wait_for(lambda seen: seen["samples"] > moved["samples"] + 50_000)
            xdotool("key", "ctrl+q")
            output = run.communicate(timeout=60)[0]
        finally:
            run.kill()
    assert run.returncode == 0
    summary = json.loads(output)
    assert float(summary["settings"]["interferer3"]) == pytest.approx(43, abs=1)
    assert summary["filters"]["CMCC"]["interferers_db"][2] < -20
