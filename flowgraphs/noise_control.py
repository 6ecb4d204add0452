"""Active noise control in a duct: controllers side by side, with knocks on their microphones."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import blocks, dsp
from ..runtime import Flowgraph, Parameter, action
from .comparison import Filters, LinkedControls, Tuning, make_filters, seeds, watch

ABOUT = (
    "Each filter drives a loudspeaker that cancels a fan's noise in a duct; the lower a curve, the quieter the duct. "
    "Press Fire impulse to knock on the microphone, and see which loudspeaker roars and which stays calm."
)
RATE, TAPS, RECENT = 8000, 48, 400
SECONDARY = np.r_[np.zeros(4), 0.9 * 0.7 ** np.arange(12) * np.cos(0.5 * np.arange(12))]  # Loudspeaker to microphone.
TUNING: dict[str, dict[str, float]] = {
    "clms": {"step": 1e-3},
    "cap": {"step": 0.02, "order": 2},
    "crls": {"forgetting": 0.9995},
    "cmcc": {"step": 1e-3, "sigma": 2.0},
    "capmcc": {"step": 0.02, "order": 2, "sigma": 2.0},
    "crmcc": {"forgetting": 0.9995, "sigma": 2.0},
}


def noise_control(
    *,
    filters: Filters = ("clms", "cmcc"),
    step: Tuning = None,
    sigma: Tuning = None,
    identify: bool = False,
    seed: int | None = 0,
    scopes: bool = True,
) -> Flowgraph:
    """Filtered-x controllers hear a fan, and cancel it at a microphone further down the duct.

    Args:
        filters: names ("cmcc", "all", "mine.py:Huber"), classes or ready-made filters.
        step, sigma: in place of `TUNING`: one value, or a dictionary by filter name.
        identify: each controller first finds the path from its loudspeaker to its microphone, rather than being told.
        seed, scopes: the seed of the noise and the knocks, and whether there are plots.
    """
    controls = NoiseControls("noise-control")
    graph = Flowgraph("noise-control", controls)
    graph.pace, graph.about = RATE, ABOUT

    rush_seed, hiss_seed, knock_seed = seeds(seed, 3)
    hum = controls.link(blocks.ToneSource(controls.hum, rate=RATE, dtype=float).named("Hum"), frequency="hum")
    rush = blocks.NoiseSource(dsp.noise.Gaussian(0.5), seed=rush_seed, rate=RATE).named("Rush")
    fan, duct = blocks.Add().named("Fan"), controls.link(blocks.FIR(controls.primary).named("Duct"), taps="primary")
    graph.connect(hum, fan[0]).connect(rush, fan[1]).connect(fan, duct)

    hiss = blocks.NoiseSource(dsp.noise.Gaussian(0.03), seed=hiss_seed, rate=RATE).named("Hiss")
    knocks = blocks.ImpulseSource(seed=knock_seed, rate=RATE).named("Knocks")
    controls.source, stray = (
        controls.link(knocks, probability="impulses", size="impulse_size"),
        blocks.Add().named("Stray"),
    )
    graph.connect(hiss, stray[0]).connect(knocks, stray[1])

    adaptive = make_filters(filters, TUNING, taps=TAPS, step=step, sigma=sigma)
    sounds: list[Any] = [duct]
    for f in adaptive:
        model = blocks.CRMCC(len(SECONDARY), forgetting=1).named(f"{f.name} path") if identify else SECONDARY
        control = blocks.FilteredX(f, model, compensate=True).named(f.name)
        left, microphone = blocks.Subtract().named(f"{f.name} left"), blocks.Add().named(f"{f.name} microphone")
        graph.connect(fan, control, blocks.FIR(SECONDARY).named(f"{f.name} loudspeaker"), left[1])
        graph.connect(duct, left[0]).connect(left, microphone[0]).connect(stray, microphone[1])
        graph.connect(microphone, control["e"])
        sounds.append(left)

    names, powers = ["noise", *(f.name for f in adaptive)], [blocks.ErrorPower(RECENT) for _ in sounds]
    controls.levels = blocks.Readout(names, samples=RATE, db=True, title="Level in the last second").named("Levels")
    for index, (sound, power) in enumerate(zip(sounds, powers, strict=True)):
        graph.connect(sound, power, controls.levels[index])

    if scopes:
        watch(graph, blocks.LearningCurve(names, label="Level", title="Noise in the duct").named("Level"), powers)
        watch(graph, blocks.SpectrumScope(names, size=512, title="Its spectrum").named("Spectrum"), sounds)
    return graph


class NoiseControls(LinkedControls):
    """The live settings, and the `primary` path from the fan to the microphone that follows from them."""

    samples = 5 * RATE
    hum = Parameter(240.0, "The fan's tone.", minimum=20, maximum=2000, log=True, unit="Hz", label="Fan's tone")
    distance = Parameter(
        12,
        "From the fan to the microphone; the loudspeaker is 4 from it.",
        minimum=0,
        maximum=30,
        unit="samples",
        label="Length of the duct",
    )
    impulses = Parameter(
        2e-5, "The chance of a knock at each sample.", minimum=0, maximum=1, span=(0, 0.002), label="Chance of a knock"
    )
    impulse_size = Parameter(500.0, "The size of a knock.", above=0, log=True, span=(1, 1e5), label="Size of a knock")

    source: blocks.ImpulseSource
    levels: blocks.Readout

    def derive(self) -> None:
        self.primary = np.r_[np.zeros(self.distance), 0.8 ** np.arange(16) * np.cos(0.35 * np.arange(16))]

    @action
    def fire_impulse(self) -> None:
        """Knock on the microphones."""
        self.source.fire()

    def figures(self) -> dict[str, dict[str, Any]]:
        """How well each filter has done."""
        levels = self.levels.values
        return {name: {"reduction_db": levels["noise"] - level} for name, level in levels.items() if name != "noise"}
