"""Python expressions as text: one spelling for each, the names in them, and lines that fit."""

from __future__ import annotations

import ast
import functools
import re
import textwrap

WIDTH = 120
_STEP = "    "
_STRING = re.compile(r""""(?:[^"\\]++|\\.)*+"|'(?:[^'\\]++|\\.)*+'""")


def parsed(text: str) -> ast.expr:
    """The expression's tree, or a ValueError."""
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, RecursionError) as error:
        raise ValueError(f"this is not a Python expression: {getattr(error, 'msg', error)}") from None


def unparsed(tree: ast.AST) -> str:
    """One line, with the usual spaces and double quotes."""
    text = ast.unparse(tree)
    if any(isinstance(node, ast.JoinedStr) for node in ast.walk(tree)):
        return text
    return _STRING.sub(lambda found: found[0] if '"' in found[0] else f'"{found[0][1:-1]}"', text)


def quoted(words: str) -> str:
    return unparsed(ast.Constant(str(words)))


@functools.lru_cache(maxsize=4096)
def names_in(text: str) -> frozenset[str]:
    """The variables and modules that an expression or a statement uses."""
    return frozenset(node.id for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Name))


def renamed(text: str, names: dict[str, str]) -> str:
    """An expression or a statement, with other variables in place of some."""
    if names_in(text).isdisjoint(names):
        return text
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return unparsed(tree)


def wrapped(statement: str, indent: str = "") -> list[str]:
    """The lines of an assignment or a call, broken inside its brackets where it is too long."""
    if len(indent + statement) <= WIDTH:
        return [indent + statement]
    tree = ast.parse(statement).body[0]
    assert isinstance(tree, ast.Assign | ast.Expr)
    return _lines(tree.value, indent, f"{unparsed(tree.targets[0])} = " if isinstance(tree, ast.Assign) else "", "")


def _lines(tree: ast.expr, indent: str, before: str, after: str) -> list[str]:
    whole, inner = indent + before + unparsed(tree) + after, indent + _STEP
    if len(whole) <= WIDTH:
        return [whole]
    if isinstance(tree, ast.Call):
        if isinstance(tree.func, ast.Attribute) and isinstance(tree.func.value, ast.Call):
            start = len(unparsed(tree.func.value))
            return _lines(tree.func.value, indent, before, unparsed(tree)[start:] + after)
        parts = [("", value) for value in tree.args]
        parts += [(f"{keyword.arg}=" if keyword.arg else "**", keyword.value) for keyword in tree.keywords]
        body = [inner + ", ".join(lead + unparsed(value) for lead, value in parts)]
        if len(body[0]) > WIDTH:
            body = [line for lead, value in parts for line in _lines(value, inner, lead, ",")]
        return [f"{indent}{before}{unparsed(tree.func)}(", *body, f"{indent}){after}"]
    if isinstance(tree, ast.List | ast.Tuple):
        opening, closing = "[]" if isinstance(tree, ast.List) else "()"
        if any(isinstance(item, ast.List | ast.Tuple | ast.Call) for item in tree.elts):
            body = [line for item in tree.elts for line in _lines(item, inner, "", ",")]
        else:
            body = _filled([unparsed(item) + "," for item in tree.elts], inner)
        return [indent + before + opening, *body, indent + closing + after]
    if len(terms := terms_of(tree)) > 1:
        body = [line for index, term in enumerate(terms) for line in _term_lines(term, inner, "& " * bool(index))]
        return [f"{indent}{before}(", *body, f"{indent}){after}"]
    if isinstance(tree, ast.Constant) and isinstance(tree.value, bytes):
        size = max(20, WIDTH - len(inner) - 3)
        pieces = [unparsed(ast.Constant(tree.value[at : at + size])) for at in range(0, len(tree.value), size)]
        return [f"{indent}{before}(", *textwrap.indent("\n".join(pieces), inner).split("\n"), f"{indent}){after}"]
    return [whole]


def terms_of(tree: ast.expr) -> list[ast.expr]:
    """The a, b and c of `a & b & c`."""
    joined = isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitAnd)
    return [*terms_of(tree.left), tree.right] if joined and isinstance(tree, ast.BinOp) else [tree]


def _term_lines(term: ast.expr, indent: str, before: str) -> list[str]:
    if isinstance(term, ast.Call | ast.Name):
        return _lines(term, indent, before, "")
    return [f"{indent}{before}({unparsed(term)})"]


def _filled(items: list[str], indent: str) -> list[str]:
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(item) < WIDTH:
            lines[-1] += " " + item
        else:
            lines.append(indent + item)
    return lines
