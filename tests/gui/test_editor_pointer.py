"""From an empty canvas to the README's graph, with a real X server and its pointer."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from needs import missing

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def display():
    if not shutil.which("Xvfb") or not shutil.which("xdotool"):
        missing("Xvfb and xdotool are not installed")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1600x900x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield f":{int(server.stdout.readline())}"
        finally:
            server.terminate()


def test_the_readmes_graph_is_built_run_and_saved_by_hand_and_gives_the_same_bits_headless(display, tmp_path):
    environment = os.environ | {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}
    script = ROOT / "tests" / "support" / "pointer.py"
    ended = subprocess.run(
        [sys.executable, "-P", script], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=280
    )
    assert ended.returncode == 0 and "Traceback" not in ended.stderr, ended.stderr
    headless = runpy.run_path(str(tmp_path / "built.py"))["build"]().run(samples=5000)
    examples, names = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S), {}
    exec(next(code for code in examples if "WeightScope" in code), names)
    np.testing.assert_array_equal(headless["CMCC"].impulse_response, np.load(tmp_path / "weights.npy"))
    np.testing.assert_array_equal(headless["CMCC"].impulse_response, names["cmcc"].impulse_response)
