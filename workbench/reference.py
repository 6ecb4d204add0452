"""The block reference, made from each block's docstring and its declared parameters."""

from __future__ import annotations

import difflib
import inspect
import re
import textwrap
from dataclasses import dataclass
from typing import Any

from .. import blocks
from ..runtime import Block, Parameter, Subgraph, Tunable

FAMILIES = ("sources", "noise", "arrays", "adaptive", "sinks", "basic", "filters", "radio")

_HEADING = re.compile(r"^([A-Z][a-z]+):$", re.MULTILINE)
_TABLES = ("Args", "Attributes")
_WIDTH = 120


@dataclass(frozen=True)
class Entry:
    """One block's page. `tables` maps "Args" and "Attributes" to rows of (names, meaning)."""

    name: str
    family: str
    signature: str
    summary: str
    description: list[str]
    tables: dict[str, list[tuple[str, str]]]
    parameters: list[dict[str, Any]]
    actions: dict[str, str]
    ports: str
    example: str

    @classmethod
    def of(cls, kind: type[Tunable]) -> Entry:
        prose, *rest = _HEADING.split(inspect.getdoc(kind) or "")
        sections = {title: textwrap.dedent(body).strip("\n") for title, body in zip(rest[::2], rest[1::2], strict=True)}
        summary, *description = prose.strip().split("\n\n")
        description += [f"{t}: {body}" for t, body in sections.items() if t not in (*_TABLES, "Ports", "Example")]
        arguments = inspect.signature(kind.__init__).parameters
        return cls(
            name=kind.__name__,
            family=family_of(kind),
            signature=f"{kind.__name__}({_arguments(kind)})",
            summary=" ".join(summary.split()),
            description=description,
            tables={title: _rows(sections[title]) for title in _TABLES if title in sections},
            parameters=[_parameter(p, arguments.get(name)) for name, p in kind.parameters().items()],
            actions={
                name: (inspect.getdoc(getattr(kind, name)) or "").partition("\n")[0]
                for name in kind.actions()
                if name != "reset"
            },
            ports=sections.get("Ports", ""),
            example=sections.get("Example", ""),
        )

    def text(self, width: int = _WIDTH) -> str:
        """For a terminal."""
        parts = [textwrap.fill(self.signature, width, subsequent_indent="    "), self.summary, *self.description]
        for title, rows in self.all_tables().items():
            indents = {"initial_indent": "  ", "subsequent_indent": "      "}
            lines = [textwrap.fill(f"{name}: {meaning}", width, **indents) for name, meaning in rows]  # type: ignore[arg-type]
            parts.append("\n".join([title, *lines]))
        sections = (("Ports", self.ports), ("Example", self.example))
        return "\n\n".join([*parts, *(f"{title}\n{textwrap.indent(body, '  ')}" for title, body in sections if body)])

    def markdown(self) -> str:
        signature = textwrap.fill(self.signature, _WIDTH - 10, subsequent_indent="    ")
        parts = [f"### {self.name}", _escape(self.summary), f"```text\n{signature}\n```"]
        # A paragraph that is no sentence is an equation, and keeps its lines.
        parts += [_escape(p) if p.endswith((".", ":")) else f"```text\n{p}\n```" for p in self.description]
        for title, rows in self.all_tables().items():
            parts.append(_table((title, ""), [(f"`{name}`", _escape(meaning)) for name, meaning in rows]))
        if self.ports:
            parts.append("Ports: " + _escape(self.ports.replace("->", "→")).replace("\n", "<br>\n"))
        if self.example:
            parts.append(f"```pycon\n{self.example}\n```")
        return "\n\n".join(parts)

    def all_tables(self) -> dict[str, list[tuple[str, str]]]:
        """The arguments, live parameters, actions and attributes, each as rows of (names, meaning)."""
        tables = {
            "Arguments": self.tables.get("Args", []),
            "Live parameters": [(p["name"], f"{p['doc']} {_limits(p)}".strip()) for p in self.parameters],
            "Actions": [(f"{name}()", doc) for name, doc in self.actions.items()],
            "Attributes": self.tables.get("Attributes", []),
        }
        return {title: rows for title, rows in tables.items() if rows}


def families() -> dict[str, list[Entry]]:
    """Every block's entry, by the folder that holds it."""
    grouped: dict[str, list[Entry]] = {}
    for kind in _kinds():
        entry = Entry.of(kind)
        grouped.setdefault(entry.family, []).append(entry)
    return {family: grouped[family] for family in FAMILIES if family in grouped}


def lookup(name: str) -> Entry:
    """The entry of the block with this name, in any case."""
    kinds = {kind.__name__.lower(): kind for kind in _kinds()}
    key = name.lower().rpartition(".")[2]
    if key in kinds:
        return Entry.of(kinds[key])
    close = dict.fromkeys([*(other for other in kinds if key in other), *difflib.get_close_matches(key, kinds)])
    guess = f"did you mean {', '.join(kinds[other].__name__ for other in list(close)[:6])}? " if close else ""
    raise ValueError(f"there is no block {name!r}; {guess}`corrflow blocks` lists them all")


def title_of(family: str) -> str:
    return family.capitalize()


def family_of(kind: type) -> str:
    """The folder of `blocks` that holds this class, or "basic"."""
    package, _, rest = kind.__module__.partition(".blocks.")
    return rest.partition(".")[0] if package == "corrflow" else "basic"


def markdown() -> str:
    """The whole reference: the text of docs/blocks.md."""
    grouped = families()
    index = [
        (title_of(family), ", ".join(f"[{entry.name}](#{entry.name.lower()})" for entry in entries))
        for family, entries in grouped.items()
    ]
    parts = [
        "# Block reference",
        "This page is the output of `corrflow blocks --markdown`; to change it, edit a block's docstring.\n"
        "`corrflow blocks NAME` prints one entry. Blocks come from `corrflow.blocks`, except `Subgraph`,\n"
        "which comes from `corrflow.runtime`. Live parameters are attributes that may be set while a graph runs, and\n"
        "every block has the action `reset()`. The examples assume that `np`, `dsp` and the blocks are imported.",
        _table(("Family", "Blocks"), index),
    ]
    for family, entries in grouped.items():
        parts += [f"## {title_of(family)}", *(entry.markdown() for entry in entries)]
    return "\n\n".join(parts)


def _kinds() -> list[type[Block]]:
    members = [getattr(blocks, name) for name in blocks.__all__]
    return [*(kind for kind in members if inspect.isclass(kind) and issubclass(kind, Block)), Subgraph]


def _arguments(kind: type[Tunable]) -> str:
    """The constructor's arguments, without their annotations."""
    if kind.__init__ is Block.__init__:
        return ", ".join(f"{name}={_spell(p.default)}" for name, p in kind.parameters().items())
    spelt: list[str] = []
    for argument in list(inspect.signature(kind.__init__).parameters.values())[1:]:
        if argument.kind is argument.KEYWORD_ONLY and not any(text.startswith("*") for text in spelt):
            spelt.append("*")
        bare = str(argument.replace(annotation=argument.empty, default=argument.empty))
        spelt.append(bare if argument.default is argument.empty else f"{bare}={_spell(argument.default)}")
    return ", ".join(spelt)


def _spell(value: Any) -> str:
    return value.__name__ if inspect.isclass(value) or inspect.isroutine(value) else repr(value)


def _rows(body: str) -> list[tuple[str, str]]:
    items = (" ".join(item.split()).partition(": ") for item in re.split(r"\n(?=\S)", body))
    return [(name, meaning) for name, _, meaning in items]


def _parameter(parameter: Parameter[Any], argument: inspect.Parameter | None) -> dict[str, Any]:
    default = parameter.default if argument is None or argument.default is argument.empty else argument.default
    fields = ("name", "doc", "unit", "minimum", "above", "maximum", "choices", "words")
    return {field: getattr(parameter, field) for field in fields} | {"default": default}


def _limits(parameter: dict[str, Any]) -> str:
    bounds = (("above", "above"), ("minimum", "at least"), ("maximum", "at most"))
    parts = [f"{words} {parameter[key]:.10g}" for key, words in bounds if parameter[key] is not None]
    if parameter["unit"]:
        parts.insert(0, f"in {parameter['unit']}")
    for key, lead in (("choices", "one of"), ("words", "or")):
        if parameter[key]:
            parts.append(f"{lead} {', '.join(map(repr, parameter[key]))}")
    return f"({', '.join(parts)})" if parts else ""


def _table(heads: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    cells = [heads, ("---", "---"), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in cells)


def _escape(text: str) -> str:
    """Outside code, a star is a complex conjugate and not emphasis."""
    return re.sub(r"`[^`]*`|([*<])", lambda match: "\\" + match[1] if match[1] else match[0], text)
