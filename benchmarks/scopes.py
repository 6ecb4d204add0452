"""What the window costs: each graph at full speed, headless and in the window in turn, and memory over a long run.

Run it with `python benchmarks/scopes.py`. It uses the display if there is one (`xvfb-run` gives one), and otherwise
Qt's offscreen platform, which paints the same pixels but sends them nowhere. Memory is read from Linux's /proc.
"""

import argparse
import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from corrflow import blocks, dsp, flowgraphs, gui
from corrflow.runtime import Flowgraph

SETTLE = 0.7  # Seconds before the first reading, in which the window lays itself out.


def receiver() -> Flowgraph:
    """Noisy symbols through a filter, on the four scopes that a radio engineer opens first."""
    graph, add, fir = Flowgraph("receiver"), blocks.Add(), blocks.FIR([0.1, 0.9, 0.1])
    graph.connect(blocks.SymbolSource(seed=1), add[0])
    graph.connect(blocks.NoiseSource(dsp.noise.Gaussian(0.1), dtype="complex128", seed=2), add[1])
    graph.connect(add, fir)
    for scope in (blocks.TimeScope(), blocks.SpectrumScope(), blocks.Waterfall(), blocks.Constellation()):
        graph.connect(fir, scope)
    return graph


GRAPHS: dict[str, Callable[[], Flowgraph]] = {"receiver": receiver, **flowgraphs.SCENARIOS}


class Reading(NamedTuple):
    time: float
    samples: int
    redraws: int  # Of the plot that has had fewest.
    mebibytes: float


def read(graph: Flowgraph, redraws: int = 0) -> Reading:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return Reading(time.perf_counter(), graph.samples, redraws, pages * os.sysconf("SC_PAGE_SIZE") / 2**20)


def headless(graph: Flowgraph, seconds: float) -> list[Reading]:
    graph.start()
    readings = []
    for wait in (SETTLE, seconds):
        time.sleep(wait)
        readings.append(read(graph))
    graph.stop()
    return readings


def watched(graph: Flowgraph, *seconds: float) -> list[Reading]:
    """Readings from the real window: one once it has settled, and one after each of these times."""
    from PySide6.QtCore import QTimer
    from PySide6.QtWidgets import QApplication

    from corrflow.gui.window import Window

    readings: list[Reading] = []

    def look() -> None:
        window = next(w for w in QApplication.topLevelWidgets() if isinstance(w, Window) and w.isVisible())
        try:
            readings.append(read(graph, min(card.redraws for card in window.scopes if card.view.plot)))
        except Exception:
            window.close()  # Qt only prints the error, and would leave the window open for ever.
            raise
        if len(readings) > len(seconds):
            window.close()
        else:
            QTimer.singleShot(round(1000 * seconds[len(readings) - 1]), look)

    def await_start() -> None:
        QTimer.singleShot(*((round(1000 * SETTLE), look) if graph.samples else (20, await_start)))

    await_start()
    gui.show(graph, pace=None, size=(1280, 720))
    return readings


def speed(readings: list[Reading], count: str = "samples") -> float:
    first, last = readings
    return (getattr(last, count) - getattr(first, count)) / (last.time - first.time)


def measure(seconds: float = 3.0, repeats: int = 5) -> dict[str, Any]:
    """For each graph, the window's share of the headless rate and its redraws a second; and one graph's memory."""
    if problem := gui.display_problem(screenshot=True):
        return {"missing": problem}
    from corrflow.gui.session import start_qt

    result: dict[str, Any] = {"platform": start_qt().platformName(), "graphs": {}}
    for name, build in GRAPHS.items():
        build().run(1000)  # Compiles.
        pairs = [(headless(build(), seconds), watched(build(), seconds)) for _ in range(repeats)]
        ratios = [speed(live) / speed(bare) for bare, live in pairs]
        result["graphs"][name] = {
            "ratio": statistics.median(ratios),
            "low": min(ratios),
            "high": max(ratios),
            "headless_rate": statistics.median(speed(bare) for bare, _ in pairs),
            "redraws": statistics.median(speed(live, "redraws") for _, live in pairs),
        }
    _, short, long = watched(flowgraphs.beamforming(), 2 * seconds, 18 * seconds)
    result["memory"] = {"seconds": 2 * seconds, "short_mib": short.mebibytes, "long_mib": long.mebibytes}
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3.0, help="the length of one measurement")
    parser.add_argument("--repeats", type=int, default=5, help="pairs of measurements for each graph")
    result = measure(**vars(parser.parse_args()))
    if "missing" in result:
        print("not measured:", result["missing"])
        return
    print(f"Qt platform: {result['platform']}; the targets are 80% of the headless rate and 30 redraws a second")
    for name, row in result["graphs"].items():
        print(
            f"{name:12} keeps {row['ratio']:.0%} ({row['low']:.0%} to {row['high']:.0%}) of "
            f"{row['headless_rate']:,.0f} samples/s, at {row['redraws']:.1f} redraws a second"
        )
    memory = result["memory"]
    print(
        f"beamforming holds {memory['short_mib']:.1f} MiB after {memory['seconds']:g} s, "
        f"and {memory['long_mib']:.1f} MiB after {10 * memory['seconds']:g} s"
    )


if __name__ == "__main__":
    main()
