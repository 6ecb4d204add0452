"""How a lower layer's objects get a picture in a notebook without importing what draws it.

The root package, which stands above every layer, enters a painter here. `Flowgraph` looks it up.
"""

from collections.abc import Callable
from typing import Any

# By the name of the class that is drawn. A painter returns the contents of a PNG file.
painters: dict[str, Callable[[Any], bytes]] = {}
