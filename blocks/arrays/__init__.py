"""Blocks for sensor arrays: steering, repair and beamforming."""
