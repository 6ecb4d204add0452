"""Arithmetic, channels, timing and meters, and the bases that other families share."""
