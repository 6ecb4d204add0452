"""Finds out whether a window can open. Qt aborts when it cannot, so it is tried in a process of its own."""

from __future__ import annotations

import functools
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

_PATIENCE = 30  # Seconds. A display that never answers would otherwise hang us.

# Leaving from the message handler forestalls Qt's abort, and with it a core dump or a crash dialog.
_PROBE = """
import os, sys
from PySide6 import QtCore, QtGui, QtWidgets

def hear(kind, context, text):
    print(text, file=sys.stderr, flush=True)
    if kind == QtCore.QtMsgType.QtFatalMsg:
        os._exit(1)

QtCore.qInstallMessageHandler(hear)
app = QtWidgets.QApplication(["corrflow"])
if not app.screens():
    sys.exit("there is no screen")
if sys.platform == "linux" and not QtGui.QFontDatabase.families():
    sys.exit("no font is installed (on Debian or Ubuntu: sudo apt install fonts-dejavu-core)")
os._exit(0)
"""

# Debian names a library's package after the file, libxcb-cursor.so.0 -> libxcb-cursor0, except for these.
_PACKAGES = {
    "libglib-2.0.so.0": "libglib2.0-0",
    "libgthread-2.0.so.0": "libglib2.0-0",
    "libgobject-2.0.so.0": "libglib2.0-0",
    "libz.so.1": "zlib1g",
}


def display_problem(screenshot: bool = False) -> str | None:
    """What keeps a window from opening, and the fix; None if nothing does. It loads no Qt into this process.

    Args:
        screenshot: the window is wanted only for a picture, which needs Qt's libraries but no display.
    """
    widgets = sys.modules.get("PySide6.QtWidgets")
    if widgets and widgets.QApplication.instance():
        return None
    problem = _problem(frozenset(os.environ.items()))
    if problem and screenshot:
        return _problem(frozenset({**os.environ, "QT_QPA_PLATFORM": "offscreen"}.items()))
    return problem


@functools.lru_cache(maxsize=4)
def _problem(environment: frozenset[tuple[str, str]]) -> str | None:
    env = dict(environment)
    for module, package in (("PySide6", "PySide6-Essentials"), ("pyqtgraph", "pyqtgraph")):
        if importlib.util.find_spec(module) is None:
            return f"{module} is not installed (pip install {package})"
    plugin = _platform_plugin(env)
    if plugin == "xcb" and not env.get("DISPLAY") and ";" not in env.get("QT_QPA_PLATFORM", ""):
        lacking = _missing_libraries(plugin, env)
        return "there is no display (DISPLAY is not set)" + (f", and {_advice(lacking)}" if lacking else "")
    try:
        command = [sys.executable, "-P", "-c", _PROBE]
        probe = subprocess.run(command, env=env, capture_output=True, text=True, errors="replace", timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        return f"the display did not answer within {_PATIENCE} seconds"
    except OSError as error:
        return f"Qt could not be tried ({error})"
    if probe.returncode == 0:
        return None
    named = re.findall(r"(lib[\w+.-]+\.so[.\d]*): (?:cannot open|file too short|invalid ELF)", probe.stderr)
    if lacking := [*named, *_missing_libraries(plugin, env)]:
        return _advice(lacking)
    # Qt blames libxcb-cursor whatever the cause, so its other words are read first.
    if re.search("could not connect to display|Failed to create wl_display", probe.stderr):
        tried = ", ".join(f"{name}={env[name]}" for name in ("WAYLAND_DISPLAY", "DISPLAY") if env.get(name))
        return f"the display does not answer ({tried or 'neither WAYLAND_DISPLAY nor DISPLAY is set'})"
    lines = probe.stderr.strip().splitlines() or [f"exit code {probe.returncode}"]
    return f"Qt cannot start: {lines[-1] if lines[0].startswith('Traceback') else lines[0]}"


def _platform_plugin(env: dict[str, str]) -> str | None:
    """The plug-in that Qt tries first; None on the systems that always have a display of their own."""
    if chosen := env.get("QT_QPA_PLATFORM"):
        return re.split("[:;]", chosen)[0]
    if sys.platform in ("darwin", "win32"):
        return None
    return "wayland" if env.get("WAYLAND_DISPLAY") or env.get("XDG_SESSION_TYPE") == "wayland" else "xcb"


def _missing_libraries(plugin: str | None, env: dict[str, str]) -> list[str]:
    """Every system library that Qt lacks. Loading it would name only the first."""
    spec, ldd = importlib.util.find_spec("PySide6"), shutil.which("ldd")
    if sys.platform != "linux" or not ldd or not spec or not spec.origin:
        return []
    qt = Path(spec.origin).parent / "Qt"
    files = [*qt.glob("lib/libQt6Widgets.so.6"), *qt.glob(f"plugins/platforms/libq{plugin}*.so")]
    listing = subprocess.run([ldd, *files], env=env, capture_output=True, text=True, errors="replace")
    absent = re.findall(r"(\S+) => not found", listing.stdout)
    broken = re.findall(r"shared libraries: \S*?(lib[\w+.-]+):", listing.stdout + listing.stderr)
    return [name for name in (*absent, *broken) if not name.startswith("libQt6")]


def _advice(libraries: Iterable[str]) -> str:
    names = sorted(set(libraries))
    packages = " ".join(sorted({_package(name) for name in names}))
    return f"Qt needs {', '.join(names)} (on Debian or Ubuntu: sudo apt install {packages})"


def _package(library: str) -> str:
    stem, _, version = library.lower().partition(".so")
    return _PACKAGES.get(library) or stem + "-" * stem[-1].isdigit() + version.lstrip(".")
