"""The index page: every figure, with each claim beside what was measured."""

from __future__ import annotations

from html import escape
from typing import Any

from .matching import PROCEDURE
from .verdicts import RULE, verdict

_CLASSES = {True: "yes", False: "no", None: "open"}
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 70rem; margin: 2rem auto;
       padding: 0 1rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
img { max-width: 100% }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: .35rem .6rem; border-bottom: 1px solid #ddd }
.yes, .no, .open { font-weight: 600; white-space: nowrap }
.open { color: #666 } .yes { color: #0072B2 } .no { color: #B34700 }
.settings { color: #555; font-size: 90% }
"""


def tally(claims: list[dict[str, Any]]) -> str:
    """Such as "3 of 5 claims hold, 1 inconclusive"."""
    verdicts = [verdict(claim) for claim in claims]
    doubtful = verdicts.count("inconclusive")
    return f"{verdicts.count('holds')} of {len(claims)} claims hold" + f", {doubtful} inconclusive" * bool(doubtful)


def index_page(results: dict[str, dict[str, Any]]) -> str:
    claims = [claim for result in results.values() for claim in result["claims"]]
    failed = [
        f'<li><a href="#{name}">{escape(claim["statement"])}</a> {escape(_sentence(claim["measured"]))}</li>'
        for name, result in results.items()
        for claim in result["claims"]
        if claim["holds"] is False
    ]
    contents = " · ".join(f'<a href="#{name}">{name}</a>' for name in results)
    return f"""<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><title>The CMCC paper, recomputed</title><style>{_STYLE}</style></head>
<body>
<h1>The CMCC paper, recomputed</h1>
<p>The experiments of Peng, Chen, Sun, Ser and Lin, “Constrained Maximum Correntropy Adaptive Filtering” (2016), run by
corrflow. The paper does not publish R, C, f or most of its steps, so levels can differ from its plots. Each verdict
follows from the test beside it. A steady state is the mean of a run's last 200 samples.</p>
<p><b>{tally(claims)}.</b>{" These do not hold:" * bool(failed)}</p>
<ul>{"".join(failed)}</ul>
<p><b>Matching initial speeds.</b> {escape(PROCEDURE)}</p>
<p>{contents}</p>
{"".join(_section(name, result) for name, result in results.items())}
</body>
</html>
"""


def _section(name: str, result: dict[str, Any]) -> str:
    rows = "\n".join(
        f"<tr><td>{escape(claim['statement'])}</td><td>{escape(_sentence(claim['test']))}</td>"
        f"<td>{escape(_sentence(claim['measured']))}</td>"
        f'<td class="{_CLASSES[claim["holds"]]}">{verdict(claim)}</td></tr>'
        for claim in result["claims"]
    )
    caution = f'<p class="settings"><b>Not at the paper\'s run counts.</b> {RULE}</p>'
    return f"""
<h2 id="{name}">{escape(result["title"])}</h2>
{caution if result["runs"] else ""}
<img src="{name}.png" alt="{escape(result["title"])}">
<table>
<tr><th>Claim</th><th>Test</th><th>Measured</th><th>Verdict</th></tr>
{rows}
</table>
<p class="settings">{"<br>".join(map(escape, result["settings"]))}<br>Table: <a href="{name}.csv">{name}.csv</a></p>
"""


def _sentence(text: str) -> str:
    return (text[0].upper() if text[0].isascii() else text[0]) + text[1:] + "."
