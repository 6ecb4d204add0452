"""The CMCC paper's two experiments, as flowgraphs that can be steered while they run."""

import importlib.util
import inspect
import re
import sys
from collections.abc import Callable

from ...runtime import Flowgraph
from .beamforming_graph import beamforming
from .sysid_graph import sysid

__all__ = ["SCENARIOS", "beamforming", "sysid"]

SCENARIOS: dict[str, Callable[..., Flowgraph]] = {"sysid": sysid, "beamforming": beamforming}


def source_of(name: str) -> str:
    """A scenario's file with its imports made absolute, so that it runs from any folder."""
    if name not in SCENARIOS:
        raise ValueError(f"{name} is not a scenario; there are: {', '.join(SCENARIOS)}")
    source = inspect.getsource(sys.modules[SCENARIOS[name].__module__])
    return re.sub(r"(?m)^from (\.\S*)", lambda found: f"from {importlib.util.resolve_name(found[1], __name__)}", source)
