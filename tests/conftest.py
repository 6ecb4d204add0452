"""Fixtures for what a machine may lack. A test skips where it is absent; in CI it fails instead."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import cloudpickle
import pytest
from hypothesis import settings

from needs import missing

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("PYTEST_QT_API", "pyside6")
os.environ.setdefault("MPLBACKEND", "Agg")

# A suite started as a background job inherits "ignore Ctrl-C", and would pass that on to the programs that it starts.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")

QT_LOADS = subprocess.run([sys.executable, "-c", "import PySide6.QtWidgets"], capture_output=True).returncode == 0
pytest_plugins = ["pytestqt.plugin"] if QT_LOADS else []


def pytest_pycollect_makemodule(module_path, parent):
    if not QT_LOADS and module_path.parent.name == "gui":
        return ModuleWithoutQt.from_parent(parent, path=module_path)
    return None


class ModuleWithoutQt(pytest.Module):
    def collect(self):
        missing("Qt's system libraries are not installed")


@pytest.fixture(autouse=True, scope="module")
def functions_travel_by_value(request):
    """A spawned worker cannot import a test file, and any thread that an earlier test left makes workers spawn."""
    cloudpickle.register_pickle_by_value(request.module)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        missing("the recordings in ../shared/data are absent")
    return folder
