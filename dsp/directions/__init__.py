"""Direction finding, for narrowband IQ and for wideband recordings.

`finder` is the interface. `narrowband` and `wideband` gather statistics, over the stretches that `history` keeps.
From those, `fitting` (IQ) and `voting` (sound) find the sources by default, and `classic` does by Capon, MUSIC or
SRP-PHAT. `field` says where sources may lie, `findings` what came out, and `tracks` joins results over time.
"""

from .finder import METHODS, SPEED_OF_SOUND, DirectionFinder, find_directions
from .findings import Direction

__all__ = ["METHODS", "SPEED_OF_SOUND", "Direction", "DirectionFinder", "find_directions"]
