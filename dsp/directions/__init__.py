"""Direction finding, for narrowband IQ and for wideband recordings.

`finder` is the interface. `narrowband` and `wideband` gather covariances (`bins`) over the stretches that `history`
keeps. A `search` finds the sources in them: by `fitting` for IQ, by `voting` and `shares` for sound, or by the
`classic` spectra. `field` says where sources may lie, and `findings` what came out. `follower` and `tracks` join
results over time, and `responses` tells the sensors' own gains and polarities.
"""

from .finder import METHODS, SPEED_OF_SOUND, DirectionFinder, find_directions
from .findings import Direction

__all__ = ["METHODS", "SPEED_OF_SOUND", "Direction", "DirectionFinder", "find_directions"]
