"""What a user does to the window, as real mouse and key events."""

import numpy as np
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

LEFT = Qt.MouseButton.LeftButton
PATIENCE = 120_000  # Milliseconds; a first run compiles the filters.


def press(window, action):
    QTest.mouseClick(window.toolbar.widgetForAction(action), LEFT)


def settle(qtbot, window, state="paused"):
    qtbot.waitUntil(lambda: not window.transport.busy and window.transport.state == state, timeout=PATIENCE)
    window.refresh()


def advance(qtbot, window, samples):
    window.toolbar.stride.setValue(samples)
    press(window, window.toolbar.step)
    settle(qtbot, window)


def control(window, owner, name):
    return window.panel.reveal(owner).controls[name]


def enter(control, text):
    control.text.setFocus()
    control.text.selectAll()
    QTest.keyClicks(control.text, text)
    QTest.keyClick(control.text, Qt.Key.Key_Return)


def choose(control, option):
    """Walk the menu with the arrow keys."""
    wanted = control.menu.findText(option)
    assert wanted >= 0
    for _ in range(control.menu.count()):
        if (now := control.menu.currentIndex()) != wanted:
            QTest.keyClick(control.menu, Qt.Key.Key_Down if now < wanted else Qt.Key.Key_Up)
    assert control.menu.currentText() == option


def drag(view, start, end):
    viewport = view.viewport()
    QTest.mousePress(viewport, LEFT, pos=start)
    for share in (0.3, 0.6, 1):
        QTest.mouseMove(viewport, start + (end - start) * share)
        QTest.qWait(12)  # pyqtgraph drops moves that come faster than 100 a second.
    QTest.mouseRelease(viewport, LEFT, pos=end)


def pixel(plot, x, y):
    across, down = plot.project(np.array([float(x)]), np.array([float(y)]))
    return QPoint(round(across[0]), round(down[0]))


def knob(plot, label):
    return next(pin for pin in plot.pins if pin.marker.label == label).knob.pos().toPoint()


def stream(view, port):
    """A point of the diagram that lies on this output's stream."""
    x, y = next(wire for wire in view.diagram.wires if wire.port == port).lines[0][0]
    return view.mapFromScene(x + 9, y)


def card_of(window, scope):
    return next(card for card in window.scopes if card.scope is scope)
