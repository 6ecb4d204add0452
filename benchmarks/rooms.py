"""Direction finding and separation in simulated rooms, beside pyroomacoustics: accuracy, and time as a ratio."""

from __future__ import annotations

import argparse
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyroomacoustics as pra
import soundfile
from scipy.linalg import solve_toeplitz
from scipy.signal import fftconvolve

from corrflow import dsp, flowgraphs

RATE = 16000
SPEECH = Path(__file__).resolve().parents[2] / "shared" / "data" / "speech"
SMALL, WIDE = dsp.SensorArray.linear(8, 0.03), dsp.SensorArray.linear(4, 0.09)
Array = np.ndarray


def measure(rooms: int = 12, seed: int = 2, speech: Path = SPEECH) -> dict[str, Any]:
    """Each room has its own size, place of the array, angles and speech, and a reverberation time of 0.4 s."""
    utterances = [soundfile.read(path)[0] for path in sorted(speech.glob("*.wav"))]
    if len(utterances) < 3:
        raise FileNotFoundError(f"{speech}: it must hold at least three recordings of dry speech at 16 kHz")
    rng = np.random.default_rng(seed)
    searches = [_searches(rng, utterances) for _ in range(rooms)]
    separations = [_separation(rng, utterances) for _ in range(rooms)]
    result: dict[str, Any] = {"rooms": rooms, "directions": {}}
    for case in searches[0]:
        result["directions"][case] = {
            name: {
                "within_2.5_deg": int(sum(room[case][name][0] <= 2.5 for room in searches)),
                "median_worst_error_deg": round(float(np.median([room[case][name][0] for room in searches])), 2),
            }
            for name in ("corrflow", "NormMUSIC")
        }
    times = np.array([[row["corrflow"][1], row["NormMUSIC"][1]] for room in searches for row in room.values()])
    result["search_speed_ratio"] = float(times[:, 1].sum() / times[:, 0].sum())
    means = {name: np.mean([room[name] for room in separations], axis=0) for name in separations[0]}
    result["separation_gain_db"] = {name: round(float(gain), 2) for name, (gain, _) in means.items()}
    result["separation_speed_ratio"] = float(means["AuxIVA"][1] / means["corrflow"][1])
    result["eight_channels_times_real_time"] = _real_time(rng, utterances)
    return result


def _timed(job: Callable[[], Any], repeats: int = 3) -> tuple[Any, float]:
    """The result, and the least processor time; so the first run's compiling does not count."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = job()
        times.append(time.process_time() - began)
    return result, min(times)


def _images(rng: Any, utterances: list[Array], array: dsp.SensorArray, angles: Array, seconds: int) -> list[Array]:
    """What the microphones hear of each talker, who stands a metre away. All are equally loud."""
    size, n = rng.uniform([5, 4, 2.6], [8, 6, 3.2]), seconds * RATE
    centre = np.array([size[0] / 2 + rng.uniform(-0.7, 0.7), rng.uniform(1, 1.8), rng.uniform(1.1, 1.6)])
    absorption, order = pra.inverse_sabine(0.4, size)
    room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=min(order, 40))
    room.add_microphone_array((centre + np.pad(array.positions, ((0, 0), (0, 1)))).T)
    for angle in np.radians(angles):
        room.add_source(centre + np.array([np.sin(angle), np.cos(angle), 0]))
    room.compute_rir()
    images = []
    for talker, own in enumerate(np.array_split(rng.permutation(len(utterances)), len(angles))):
        dry = np.resize(np.concatenate([utterances[i] for i in own]), n)
        image = np.column_stack([fftconvolve(dry, responses[talker])[:n] for responses in room.rir])
        images.append(image / image.std())
    return images


def _searches(rng: Any, utterances: list[Array]) -> dict[str, dict[str, tuple[float, float]]]:
    """The worst error and the time. Only NormMUSIC is told the number of talkers; a wrong count is an error of 90°."""
    angles = rng.uniform(-20, 20) + np.array([-20, 0, 20])
    images = _images(rng, utterances, SMALL, angles, 4)
    two, white = (images[0] + images[2]) / np.sqrt(2), rng.standard_normal(images[0].shape)
    cases = {
        "three talkers": (sum(images) + 0.01 * white, angles),
        "two in white noise at 0 dB": (two + white, angles[::2]),
        "two in alpha-stable noise": (two + 0.3 * dsp.noise.AlphaStable(1.3).sample(two.shape, rng), angles[::2]),
    }
    rows: dict[str, dict[str, tuple[float, float]]] = {case: {} for case in cases}
    for case, (x, truth) in cases.items():
        for name, search in ("corrflow", _our_search), ("NormMUSIC", _norm_music):
            found, seconds = _timed(lambda: search(x, len(truth)))  # noqa: B023
            rows[case][name] = np.abs(np.sort(found) - truth).max() if len(found) == len(truth) else 90, seconds
    return rows


def _our_search(x: Array, talkers: int) -> Any:
    return [found.angle for found in dsp.find_directions(x, SMALL, RATE)]


def _norm_music(x: Array, talkers: int) -> Any:
    """On the same half-degree grid as our spectrum."""
    spectra = pra.transform.stft.analysis(x, 512, 256, win=pra.hann(512)).transpose(2, 1, 0)
    grid = np.radians(np.linspace(0, 180, 361))
    finder = pra.doa.NormMUSIC(SMALL.positions.T, RATE, 512, num_src=talkers, azimuth=grid)
    finder.locate_sources(spectra, freq_range=[500, 5000])
    return 90 - np.degrees(finder.azimuth_recon)


def _separation(rng: Any, utterances: list[Array]) -> dict[str, tuple[float, float]]:
    """The gain in dB on the first talker, and the time. AuxIVA is credited with the better of its outputs."""
    angles = rng.permutation([rng.uniform(-45, -10), rng.uniform(15, 45)])
    images = _images(rng, utterances, WIDE, angles, 7)
    x = sum(images) + 0.02 * rng.standard_normal(images[0].shape)

    def ours(method: str) -> list[Array]:
        recording = flowgraphs.ArrayRecording(x, WIDE, rate=RATE)
        return [flowgraphs.beamform(recording, angles[0], method=method).run()["output"].data]

    def auxiva(model: str) -> list[Array]:
        window = pra.hann(2048)
        spectra = pra.transform.stft.analysis(np.pad(x, ((0, 2048), (0, 0))), 2048, 512, win=window)
        dual = pra.transform.stft.compute_synthesis_window(window, 512)
        out = pra.transform.stft.synthesis(pra.bss.auxiva(spectra, n_src=2, model=model), 2048, 512, win=dual)
        return list(out[1536:].T)

    jobs = {"corrflow": (ours, "auto"), "corrflow subband": (ours, "subband")}
    jobs |= {"AuxIVA": (auxiva, "laplace"), "AuxIVA gauss": (auxiva, "gauss")}
    wanted, rows = images[0][:, 0], {}
    for name, (job, option) in jobs.items():
        outputs, seconds = _timed(lambda: job(option), 2 if name in ("corrflow", "AuxIVA") else 1)  # noqa: B023
        rows[name] = max(_sdr(y, wanted) for y in outputs) - _sdr(x[:, 0], wanted), seconds
    return rows


def _sdr(y: Array, wanted: Array) -> float:
    """Signal over distortion in dB: all is error that 512 taps on `wanted`, 64 of them ahead, do not explain."""
    y, size = np.pad(y[: len(wanted)], (64, 0)), 4 * len(wanted)
    spectrum = np.fft.rfft(wanted, size)
    own, cross = (np.fft.irfft(part * spectrum.conj())[:512] for part in (spectrum, np.fft.rfft(y, size)))
    explained = cross @ solve_toeplitz(own, cross)
    return float(10 * np.log10(explained / (y @ y - explained)))


def _real_time(rng: Any, utterances: list[Array]) -> float:
    """Finding and separating three talkers."""
    x = sum(_images(rng, utterances, SMALL, np.array([-30, 0, 35]), 20))
    return 20 / _timed(lambda: flowgraphs.beamform(flowgraphs.ArrayRecording(x, SMALL, rate=RATE), "all").run(), 2)[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=12)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--speech", type=Path, default=SPEECH, metavar="FOLDER", help="of dry speech at 16 kHz")
    print(json.dumps(measure(**vars(parser.parse_args())), indent=2))


if __name__ == "__main__":
    main()
