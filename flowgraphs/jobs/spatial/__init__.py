"""Jobs on an array's recording: finding its sources, and keeping one of them."""

from .jobs import beamform, locate
from .recording import ArrayRecording

__all__ = ["ArrayRecording", "beamform", "locate"]
