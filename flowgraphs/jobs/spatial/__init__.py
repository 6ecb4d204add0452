"""Jobs on an array's recording: finding its sources, following them, and keeping them."""

from .jobs import beamform
from .locating import locate, track
from .recording import ArrayRecording

__all__ = ["ArrayRecording", "beamform", "locate", "track"]
