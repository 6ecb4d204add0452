"""Blocks that make a stream: waveforms, symbols, arrays, files and devices."""
