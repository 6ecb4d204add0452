"""`cancel --suppress` and `EchoCanceller` beside WebRTC's AEC3, on real calls and on speech in a measured room.

Usage: echo.py [DATA]. DATA holds the folders calls, echo, speech and room; by default it is ../shared/data.
AEC3 comes from livekit, and AECMOS, a model of listeners' ratings from 1 to 5, from speechmos.
"""

from __future__ import annotations

import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from scipy.signal import fftconvolve, resample_poly

from corrflow import blocks, flowgraphs

RATE = 16000
Method = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


class Row(NamedTuple):
    """The three figures of a case, and the least that ours should reach; None where there is no target."""

    case: str
    figures: list[float]
    targets: tuple[float | None, float | None]


def cancel(x: np.ndarray, d: np.ndarray, rate: int, suppress: bool = True) -> np.ndarray:
    return flowgraphs.cancel(x, d, rate=rate, suppress=suppress).run().output.data


def linear(x: np.ndarray, d: np.ndarray, rate: int) -> np.ndarray:
    return cancel(x, d, rate, suppress=False)


def live(x: np.ndarray, d: np.ndarray, rate: int) -> np.ndarray:
    return blocks.EchoCanceller()(x, d, rate=rate, last=True)


def live_in_pieces(x: np.ndarray, d: np.ndarray, rate: int) -> np.ndarray:
    block, n = blocks.EchoCanceller(), rate // 100
    return np.concatenate([block(x[at : at + n], d[at : at + n], rate=rate) for at in range(0, len(d), n)])


def aec3(x: np.ndarray, d: np.ndarray, rate: int) -> np.ndarray:
    from livekit import rtc

    module, n, e = rtc.AudioProcessingModule(echo_cancellation=True), rate // 100, np.zeros(len(d))
    x, d = ((np.clip(values, -1, 1) * 32767).astype(np.int16) for values in (x, d))
    for at in range(0, len(d) - n + 1, n):
        played, heard = (rtc.AudioFrame(values[at : at + n].tobytes(), rate, 1, n) for values in (x, d))
        module.process_reverse_stream(played)
        module.process_stream(heard)
        e[at : at + n] = np.frombuffer(heard.data, np.int16) / 32767
    return e


METHODS = (cancel, live, aec3)


def calls(data: Path, pattern: str) -> list[tuple[np.ndarray, np.ndarray, int]]:
    """The loudspeaker's signal, the microphone's and the rate, for each call whose name matches."""
    found = []
    for path in sorted(data.glob(f"*/*{pattern}*_lpb.*")):
        (x, rate), (d, _) = soundfile.read(path), soundfile.read(path.with_name(path.name.replace("_lpb", "_mic")))
        found.append((x[: len(d)], d[: len(x)], rate))
    return found


def decibels(before: np.ndarray, after: np.ndarray) -> float:
    return float(10 * np.log10(np.sum(before**2) / max(np.sum(after**2), 1e-10 * np.sum(before**2))))


def falls(x: np.ndarray, d: np.ndarray, rate: int, start: int, methods: tuple[Method, ...] = METHODS) -> list[float]:
    return [decibels(d[start:], method(x, d, rate)[start:]) for method in methods]


def aecmos(x: np.ndarray, d: np.ndarray, e: np.ndarray, talk: str) -> tuple[float, float]:
    from speechmos import aecmos

    scores = aecmos.run({"lpb": x, "mic": d, "enh": np.clip(e, -1, 1)}, RATE, talk)
    return scores["echo_mos"], scores["deg_mos"]


def real_calls(data: Path) -> Iterator[Row]:
    both = calls(data, "doubletalk")
    scores = [[aecmos(x, d, method(x, d, rate), "dt") for method in METHODS] for x, d, rate in both]
    echo, other = np.mean(scores, axis=0).T.tolist()
    yield Row(f"double-talk, AECMOS echo ({len(both)} calls)", echo, (echo[2], echo[2] - 0.15))
    yield Row("the same, AECMOS other damage", other, (3.85, 3.6))
    for x, d, rate in calls(data, "farend_48k"):
        figures = falls(x, d, rate, len(d) // 2)
        yield Row("far-end talk at 48 kHz, second half, dB", figures, (figures[2], figures[2]))
    for x, d, rate in calls(data, "nearend"):
        outputs = [method(x, d, rate) for method in METHODS]
        untouched = aecmos(x, d, d, "nst")[1]
        changes = [aecmos(x, d, e, "nst")[1] - untouched for e in outputs]
        yield Row("near-end talk alone, change in AECMOS", changes, (-0.01, -0.05))
        # AEC3 delays and filters its output, so its waveform cannot be compared.
        yield Row(
            "the same, dB over the change (at most 100)", [*(decibels(d, e - d) for e in outputs[:2]), np.nan], (60, 30)
        )


def measured_room(data: Path) -> Iterator[Row]:
    x = np.concatenate([soundfile.read(path)[0] for path in sorted(data.glob("speech/*.wav"))])[: 16 * RATE]
    room, change = resample_poly(soundfile.read(data / "room/rir_clap.wav")[0], 160, 441), 8 * RATE
    room *= 0.05 / fftconvolve(x, room).std()
    noise = 1e-4 * np.random.default_rng(1).standard_normal(len(x))

    def heard(played: np.ndarray, ms: int) -> np.ndarray:
        return np.pad(fftconvolve(played, room), (ms * RATE // 1000, 0))[: len(x)] + noise

    lost, after, plain = 150 * RATE // 1000, change + 3 * RATE, (linear, live, aec3)
    for first, second in (100, 400), (400, 100):
        d = np.concatenate([heard(x, first)[:change], heard(x, second)[change:]])
        yield Row(f"from 3 s after a jump of {second - first:+} ms, dB *", falls(x, d, RATE, after, plain), (25, 25))
    figures = falls(np.delete(x, np.s_[change : change + lost]), heard(x, 100)[:-lost], RATE, after, plain)
    yield Row("from 3 s after 150 ms are lost, dB *", figures, (25, 25))
    clipped = heard(np.clip(x, -np.abs(x).max() / 4, np.abs(x).max() / 4), 50)
    yield Row("a loudspeaker that clips, second half, dB", falls(x, clipped, RATE, len(x) // 2), (26, None))
    yield Row("from 2 s after a cold start, dB", falls(x, heard(x, 100), RATE, 2 * RATE), (None, 20))


def time_ratio(data: Path, method: Method) -> list[float]:
    """Processor time over AEC3's on the calls at 16 kHz, taken in turn three times."""
    recordings = calls(data, "doubletalk") + calls(data, "farend_singletalk")

    def seconds(method: Method) -> float:
        start = time.process_time()
        for call in recordings:
            method(*call)
        return time.process_time() - start

    method(*recordings[0])
    return [seconds(method) / seconds(aec3) for _ in range(3)]


def show(row: Row) -> None:
    cells = [
        f"{figure:8.2f} {'' if target is None else f'{target:6.2f} ' + ('met' if figure >= target else 'MISSED'):14}"
        for figure, target in zip(row.figures, (*row.targets, None), strict=True)
    ]
    print(f"{row.case:44}{''.join(cells).rstrip()}", flush=True)


def main(data: Path) -> None:
    if not calls(data, "doubletalk"):
        sys.exit(f"missing: {data} holds no recordings of calls")
    try:
        import livekit.rtc  # noqa: F401
        import speechmos.aecmos  # noqa: F401
    except ImportError as error:
        sys.exit(f"missing: {error.name}; pip install livekit speechmos onnxruntime librosa")
    warnings.simplefilter("ignore")
    print(f"{'case':44}{'cancel':>8} {'target':14}{'live':>8} {'target':14}{'AEC3':>8}")
    for rows in real_calls(data), measured_room(data):
        for row in rows:
            show(row)
    print("cancel is `cancel --suppress`, or with * the linear `cancel`; live is `EchoCanceller()`.")
    for name, method, target in ("whole calls", live, 3), ("frames of 10 ms", live_in_pieces, None):
        ratio = statistics.median(ratios := time_ratio(data, method))
        verdict = "" if target is None else f"; at most {target}: {'met' if ratio <= target else 'MISSED'}"
        print(f"processor time over AEC3's, {name}: {ratio:.2f} ({min(ratios):.2f} to {max(ratios):.2f}){verdict}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[2] / "shared/data")
