"""The life of one window: Qt's start, the event loop, Ctrl-C, the screenshot, and stopping the graph."""

from __future__ import annotations

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from PySide6.QtCore import QCoreApplication, QEvent, QEventLoop, QSize, QTimer
from PySide6.QtWidgets import QApplication

from . import theme
from .display import display_problem
from .docks import save_image
from .transport import Transport
from .window import Window

# Seconds. The window lets go of Python's lock many times in one redraw. With Python's usual 5 ms, it would wait that
# long each time for a block that is written in plain Python.
_SWITCH_INTERVAL = 0.0005
_OVER = ("finished", "failed")
_LAYOUT_MS = 120  # Time for the cards to find their sizes before a screenshot.


def run_window(
    transport: Transport,
    screenshot: Path | None,
    size: tuple[int, int] | None,
    command: str | Sequence[str] | None,
    job: bool,
) -> None:
    """Do the work of `gui.show`."""
    ours = QApplication.instance() is None
    unseen = start_qt().platformName() == "offscreen"
    if ours:
        theme.use(dark=False)
    closes_itself = bool(screenshot) or (ours and unseen)  # Nobody could close it.
    window, loop = Window(transport, command, job), QEventLoop()
    window.resize(QSize(*size) if size else QSize(1280, 720) if screenshot else window.sizeHint())
    if unseen:
        window.move(40, 40)  # Clear of the imaginary pointer, which would light a button.
    window.closed.connect(loop.quit)
    interrupts: list[int] = []
    watch = QTimer(window, interval=_LAYOUT_MS)
    watch.timeout.connect(lambda: loop.quit() if interrupts or (closes_itself and transport.state in _OVER) else None)
    failed = True
    try:
        with catching_signals(interrupts.append), switching_often():
            window.show()
            QApplication.processEvents()  # The window appears before any kernel begins to compile.
            transport.begin()
            if screenshot and transport.state == "paused":
                transport.run()
            watch.start()
            if window.isVisible():
                loop.exec()
            watch.stop()
            if screenshot and not interrupts:
                _photograph(window, screenshot)
        failed = False
    finally:
        unfinished = transport.state not in _OVER
        window.close()
        QApplication.processEvents()  # The window goes at once, even if a block is slow to stop.
        transport.close(abort=failed or bool(interrupts) or (job and unfinished))
        for writer in (writer for card in window.scopes for writer in card.writers):
            writer.join()
        window.deleteLater()
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    if interrupts or (job and unfinished):
        raise KeyboardInterrupt
    if (job or screenshot) and transport.error:
        raise transport.error


def start_qt() -> QApplication:
    """The process's Qt application, made on first use."""
    if isinstance(app := QApplication.instance(), QApplication):
        return app
    # A problem that is left by now is a missing display, which a screenshot can do without.
    app = QApplication(["corrflow", *(["-platform", "offscreen"] if display_problem() else [])])
    app.setStyle("Fusion")
    app.setQuitOnLastWindowClosed(False)
    return app


def _photograph(window: Window, path: Path) -> None:
    for _ in range(3):  # A legend or a banner that appears moves the plots, which are then drawn again.
        window.refresh()
        QApplication.processEvents()
    save_image(window.grab().toImage(), path)


@contextlib.contextmanager
def catching_signals(caught: Callable[[int], None]) -> Iterator[None]:
    """Note Ctrl-C and a request to terminate. Raised inside one of Qt's callbacks, they would only be printed."""
    on_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if on_main and signal.getsignal(n) is not None]
    before = {number: signal.signal(number, lambda number, _: caught(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def switching_often() -> Iterator[None]:
    before = sys.getswitchinterval()
    sys.setswitchinterval(min(before, _SWITCH_INTERVAL))
    try:
        yield
    finally:
        sys.setswitchinterval(before)
