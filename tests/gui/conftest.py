import pytest


@pytest.fixture
def open_window(qtbot):
    """Opens a graph in the real window, paused before its first sample unless told otherwise."""
    from corrflow.gui.transport import Transport
    from corrflow.gui.window import Window

    opened = []

    def open_window(graph, samples=None, pace=None, paused=True, size=(1280, 720), **options):
        window = Window(Transport(graph, samples, pace), **options)
        opened.append(window)
        qtbot.addWidget(window)
        window.resize(*size)
        with qtbot.waitActive(window):
            window.show()
            window.activateWindow()
        window.transport.begin(paused)
        qtbot.wait(20)
        return window

    yield open_window
    for window in opened:
        window.transport.close(abort=True)
