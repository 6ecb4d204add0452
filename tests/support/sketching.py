"""Sketches from a line of text, and random edits to them."""

import contextlib

from corrflow.workbench.sketches.catalogue import offers
from corrflow.workbench.sketches.sketch import End, Sketch

OFFERS = {offer.name: offer for offer in offers(Sketch(), [])}
KINDS = ("NoiseSource", "ToneSource", "Gain", "Add", "Delay", "FIR", "CMCC", "Decimate", "TimeScope", "FileSink")
VALUES = (None, "3", "0.5", "np.float32", '"auto"', '"it\'s"', "[1, 2]", "1 / 3", f"{list(range(60))}")


def sketch_from(text):
    """ "Tone rate=8 -> Add; Gain -> add:1": a kind makes a block, a variable reuses one, and :key picks an input."""
    sketch = Sketch()
    for row, chain in enumerate(text.split(";")):
        before = None
        for column, step in enumerate(chain.split("->")):
            name, *settings = step.split()
            variable, _, key = name.partition(":")
            if variable in OFFERS:
                sketch, (*_, variable) = sketch.joined(OFFERS[variable].placed((250 * column, 140 * row)))
            for setting in settings:
                sketch = sketch.with_setting(variable, *setting.split("=", 1))
            if before:
                sketch = sketch.connected(before, End(variable, int(key) if key.isdigit() else key or 0))
            before = End(variable, "y" if "cmcc" in variable else 0)
    return sketch


def random_edit(sketch, findings, random):
    """Any edit that the editor offers, sensible or not."""
    place = random.randrange(-50, 50) * 10, random.randrange(-50, 50) * 10
    if len(sketch.nodes) < 3 or random.random() < 0.15:
        return sketch.joined(OFFERS[random.choice(KINDS)].placed(place))[0]
    node, other = random.sample(sketch.nodes, 2)
    one, both = node.variable, [node.variable, other.variable]
    outputs, inputs = (
        [End(v, socket.key) for v in sketch.by_variable for socket in findings.sockets[v][side]]
        for side in ("outputs", "inputs")
    )
    edits = [
        *[lambda: sketch.connected(random.choice(outputs), random.choice(inputs))] * 4 * bool(outputs and inputs),
        lambda: sketch.with_setting(one, random.choice(list(sketch.settings(node))), random.choice(VALUES)),
        lambda: sketch.with_setting(one, random.choice(list(sketch.settings(node))), f"{other.variable}.name"),
        lambda: sketch.named(one, random.choice(["x", "Gain_2", "Gain", 'a "b"', "for", "µ"]))[0],
        lambda: sketch.without(random.choice([[one], []]), sketch.wires[:1]),
        lambda: sketch.joined(sketch.part(both), place)[0],
        lambda: sketch.bypassing([one]),
        lambda: sketch.moved({one: place}),
    ]
    with contextlib.suppress(ValueError):  # A name that is taken, or settings that use each other.
        return random.choice(edits)()
    return sketch
