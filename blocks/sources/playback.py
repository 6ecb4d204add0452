"""What the sources that play a recording share."""

from __future__ import annotations

import bisect
from collections.abc import Sequence

from ...formats.reader import Note
from ...runtime import Source, Tag


def replay_tags(source: Source, tags: Sequence[Tag | Note], start: int, n: int, size: int) -> None:
    """Add the sorted `tags` of a recording of `size` samples to a frame of n from `start`, which may wrap round."""
    for base in range(-start, n, size) if tags else ():
        first, last = (bisect.bisect_left(tags, edge - base, key=lambda tag: tag.offset) for edge in (0, n))
        for tag in tags[first:last]:
            source.add_tag(base + tag.offset, tag.key, tag.value)
