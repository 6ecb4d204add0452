"""The life of the editor's window: Qt's start, the event loop, Ctrl-C, and the screenshot."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import QCoreApplication, QEvent, QEventLoop, QSize, Qt, QTimer
from PySide6.QtWidgets import QApplication

from ...workbench.sketches.documents import Document
from .. import theme
from ..docks import save_image
from ..session import catching_signals, start_qt, switching_often
from .workspace import Editor

_WATCH_MS = 100


def edit(
    document: Document,
    *,
    libraries: Sequence[Path] = (),
    run: bool = False,
    samples: int | None = None,
    dark: bool | None = None,
    size: tuple[int, int] | None = None,
    screenshot: Path | None = None,
) -> None:
    """Show the editor until it is closed. Ctrl-C puts unsaved work in a new file, and raises KeyboardInterrupt.

    Args:
        libraries: files with the user's own blocks.
        run: start the graph at once. `samples` bounds its endless sources.
        dark: by default as the desktop is.
        screenshot: save a picture of the window, once a run has ended, and close it.
    """
    ours = QApplication.instance() is None
    app = start_qt()
    if ours or dark is not None:
        theme.use(app.styleHints().colorScheme() == Qt.ColorScheme.Dark if dark is None else dark)
        app.setPalette(theme.palette())  # For tick boxes and dialogs, on a desktop that has no dark scheme of its own.
    editor, loop, interrupts = Editor(document, libraries), QEventLoop(), list[int]()
    editor.resize(QSize(*size) if size else QSize(1360, 800) if screenshot else editor.sizeHint())
    editor.runner.samples, editor.runner.pace = samples, None if screenshot else "auto"
    if app.platformName() == "offscreen":
        editor.move(40, 40)  # Clear of the imaginary pointer, which would light a button.
    editor.closed.connect(loop.quit)

    def look() -> None:
        transport = editor.runner.transport
        if interrupts or (screenshot and (not transport or transport.state != "running")):
            for dialog in filter(None, [app.activeModalWidget()]):
                dialog.close()
            loop.quit()

    watch = QTimer(editor, interval=_WATCH_MS)
    watch.timeout.connect(look)
    try:
        with catching_signals(interrupts.append), switching_often():
            editor.show()
            app.processEvents()
            if run:
                editor.toggle_run()
            watch.start()
            loop.exec()
            watch.stop()
            if screenshot and not interrupts:
                photograph(editor, screenshot)
    finally:
        editor.hide()
        editor.runner.stop(wait=True)
        if interrupts and (path := editor.filing.rescue()):
            warnings.warn(f"the unsaved graph is in {path}", stacklevel=2)
        editor.deleteLater()
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    if interrupts:
        raise KeyboardInterrupt


def photograph(editor: Editor, path: Path) -> None:
    for _ in range(3):  # A legend or a banner that appears moves the plots, which are then drawn again.
        editor.runner.refresh()
        QApplication.processEvents()
    save_image(editor.grab().toImage(), path)
