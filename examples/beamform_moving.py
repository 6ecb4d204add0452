"""Follow a transmitter that drives past an array, and keep a beam on it while impulses strike the antennas."""

import numpy as np

from corrflow import Flowgraph, blocks, dsp

array, n = dsp.SensorArray.linear(8), 6000
path = np.linspace(-40, 20, n)
symbols = blocks.SymbolSource("qpsk", amplitude=10, seed=1)(n)
noise = blocks.NoiseSource(dsp.noise.AlphaStable(1.2), channels=8, dtype=np.complex128, seed=2)

steer, antennas, repair = blocks.Steer(array), blocks.Add(), blocks.Repair()
tracker = blocks.Tracker(array, wavelength=1, tag="constraint")
beam = blocks.CMCC(step=1e-6, constraint=dsp.Constraint.direction(array, -40))
bearings, out = blocks.BearingScope(array, wavelength=1), blocks.VectorSink()

graph = Flowgraph()
graph.connect(blocks.VectorSource(symbols), steer, antennas[0])
graph.connect(blocks.VectorSource(path), steer["angles"])
graph.connect(noise, antennas[1])
graph.connect(antennas, repair, tracker, beam, out)
graph.connect(repair, bearings)
graph.run(samples=n)

track = bearings.tracks()[0]
print(f"worst error of the track: {np.abs(track.angles - path[track.samples]).max():.1f} degrees")
print(f"signal over error in the beam: {10 * np.log10(symbols.var() / np.var(out.data - symbols)):.1f} dB")
bearings.save("bearings.png")
