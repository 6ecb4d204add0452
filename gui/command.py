"""The present settings as a `corrflow run ... --set` line."""

from __future__ import annotations

import re
import shlex
import subprocess
import sys
from collections.abc import Sequence

from ..runtime import Flowgraph
from ..workbench.settings import format_value


class CommandLine:
    """Adds to the line that started the graph whatever has been changed since.

    A graph's control often sets parameters of its blocks. The line leaves those out, as the control sets them again.

    Args:
        start: the line so far, or its words. By default it runs the present script.
    """

    def __init__(self, graph: Flowgraph, start: str | Sequence[str] | None) -> None:
        if start is None:
            start = ["corrflow", "run", sys.argv[0] if sys.argv[0].endswith(".py") else "my_graph.py"]
        self._start = start if isinstance(start, str) else _joined(start)
        self._settings = graph.settings()
        self._controls = {key for key, (owner, _) in self._settings.items() if owner is graph.controls}
        self._seen = {key: getattr(*setting) for key, setting in self._settings.items()}
        self._implied = dict(self._seen)  # What each would be if the line held only the controls.
        self._first = dict(self._seen)
        self._turned: list[str] = []
        named = {name.lower() for name in re.findall(r"""--set[ =]['"]?([^=]+)=""", self._start)}
        self._given = [
            key
            for key, (_, name) in self._settings.items()
            if key not in self._controls and {key.lower(), name} & named
        ]

    def note(self) -> None:
        """Take in the changes since the last call. Call it after each edit, so that causes can be told from effects."""
        now = {key: getattr(*setting) for key, setting in self._settings.items()}
        changed = {key: value for key, value in now.items() if value is not self._seen[key]}
        self._seen = now
        if turned := [key for key in changed if key in self._controls]:
            self._turned = [key for key in self._turned if key not in turned] + turned
            self._implied |= changed

    def text(self) -> tuple[str, list[str]]:
        """The line, and the names of the changed settings that cannot be written as text."""
        self.note()
        # What the start of the line sets by name would outlast a control, so it is always given again.
        stale = [key for key in self._given if self._seen[key] is not self._first[key]]
        edited = [key for key, value in self._seen.items() if value is not self._implied[key] or key in stale]
        words, left_out = [], []
        for key in (*self._turned, *edited):
            owner, name = self._settings[key]
            spelt, implied = (format_value(owner.parameters()[name], v[key]) for v in (self._seen, self._implied))
            if spelt is None:
                left_out.append(key)
            elif key in self._controls or key in stale or spelt != implied:
                words += ["--set", f"{key}={spelt}"]
        return f"{self._start} {_joined(words)}".strip(), left_out


def _joined(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
