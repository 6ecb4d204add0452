"""What the window costs: each graph at full speed, headless and in the window in turn, and memory over a long run.

Run it with `python benchmarks/scopes.py`. It uses the display if there is one (`xvfb-run` gives one), and otherwise
Qt's offscreen platform, which paints the same pixels but sends them nowhere. Memory is read from Linux's /proc.
"""

import argparse
import os
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from corrflow import blocks, dsp, flowgraphs, gui
from corrflow.runtime import Flowgraph

SETTLE = 0.7  # Seconds before the first reading, in which the window lays itself out.


def symbols() -> Flowgraph:
    """Noisy symbols through a filter, on the four scopes that a radio engineer opens first."""
    graph, add, fir = Flowgraph("symbols"), blocks.Add(), blocks.FIR([0.1, 0.9, 0.1])
    graph.connect(blocks.SymbolSource(seed=1), add[0])
    graph.connect(blocks.NoiseSource(dsp.noise.Gaussian(0.1), dtype="complex128", seed=2), add[1])
    graph.connect(add, fir)
    for scope in (blocks.TimeScope(), blocks.SpectrumScope(), blocks.Waterfall(), blocks.Constellation()):
        graph.connect(fir, scope)
    return graph


GRAPHS: dict[str, Callable[[], Flowgraph]] = {"symbols": symbols, **flowgraphs.SCENARIOS}


class Reading(NamedTuple):
    time: float
    samples: int
    redraws: int  # Of the plot that has had fewest.
    mebibytes: float


def read(graph: Flowgraph, redraws: int = 0) -> Reading:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return Reading(time.perf_counter(), graph.samples, redraws, pages * os.sysconf("SC_PAGE_SIZE") / 2**20)


def watch(graph: Flowgraph, script: Callable[[Callable[[], Reading]], Iterator[float]]) -> None:
    """Show the graph while a script takes readings. It yields the seconds for which the window is to run."""
    from PySide6.QtCore import QTimer
    from PySide6.QtWidgets import QApplication

    from corrflow.gui.window import Window

    def window() -> Window:
        return next(w for w in QApplication.topLevelWidgets() if isinstance(w, Window) and w.isVisible())

    steps = script(lambda: read(graph, min(card.redraws for card in window().scopes if card.view.plot)))

    def go_on() -> None:
        try:
            QTimer.singleShot(round(1000 * next(steps)), go_on)
        except StopIteration:
            window().close()
        except Exception:
            window().close()  # Qt only prints the error, and would leave the window open for ever.
            raise

    def await_start() -> None:
        QTimer.singleShot(*((round(1000 * SETTLE), go_on) if graph.samples else (20, await_start)))

    await_start()
    gui.show(graph, pace=None, size=(1280, 720))


def speed(first: Reading, last: Reading, count: str = "samples") -> float:
    return (getattr(last, count) - getattr(first, count)) / (last.time - first.time)


def share_kept(build: Callable[[], Flowgraph], seconds: float, repeats: int) -> dict[str, float]:
    """Two copies of the graph take short turns, so that a change in the machine's speed falls on both."""
    shown, bare = build(), build().run(1000).start(paused=True)
    turns = []

    def alternate(look: Callable[[], Reading]) -> Iterator[float]:
        for _ in range(repeats):
            shown.pause()
            bare.resume()
            first = read(bare)
            time.sleep(seconds)  # On the window's thread, which therefore does nothing.
            headless = speed(first, read(bare))
            bare.pause()
            shown.resume()
            first = look()
            yield seconds
            last = look()
            turns.append((speed(first, last) / headless, headless, speed(first, last, "redraws")))

    watch(shown, alternate)
    bare.stop()
    ratios, rates, redraws = zip(*turns, strict=True)
    low, ratio, high = statistics.quantiles(ratios, n=4)
    return {
        "ratio": ratio,
        "low": low,
        "high": high,
        "rate": statistics.median(rates),
        "redraws": statistics.mean(redraws),
    }


def memory(seconds: float) -> dict[str, float]:
    found = {"seconds": seconds}

    def twice(look: Callable[[], Reading]) -> Iterator[float]:
        for name, wait in (("short_mib", seconds), ("long_mib", 9 * seconds)):
            yield wait
            found[name] = look().mebibytes

    watch(flowgraphs.beamforming(), twice)
    return found


def measure(seconds: float = 0.5, repeats: int = 21) -> dict[str, Any]:
    """For each graph, the window's share of the headless rate and its redraws a second; and one graph's memory."""
    if problem := gui.display_problem(screenshot=True):
        return {"missing": problem}
    from corrflow.gui.session import start_qt

    return {
        "platform": start_qt().platformName(),
        "graphs": {name: share_kept(build, seconds, repeats) for name, build in GRAPHS.items()},
        "memory": memory(8 * seconds),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=0.5, help="the length of one turn")
    parser.add_argument("--repeats", type=int, default=21, help="pairs of turns for each graph")
    result = measure(**vars(parser.parse_args()))
    if "missing" in result:
        print("not measured:", result["missing"])
        return
    print(f"Qt platform: {result['platform']}; the targets are 80% of the headless rate and 30 redraws a second")
    for name, row in result["graphs"].items():
        print(
            f"{name:12} keeps {row['ratio']:.0%} (quartiles {row['low']:.0%} to {row['high']:.0%}) of "
            f"{row['rate']:,.0f} samples/s, at {row['redraws']:.1f} redraws a second"
        )
    held = result["memory"]
    print(
        f"beamforming holds {held['short_mib']:.1f} MiB after {held['seconds']:g} s, "
        f"and {held['long_mib']:.1f} MiB after {10 * held['seconds']:g} s"
    )


if __name__ == "__main__":
    main()
