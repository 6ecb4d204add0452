"""The live parameters that several filters share."""

from __future__ import annotations

from typing import Any

from ...runtime import Parameter


def step(doc: str, span: tuple[float, float]) -> Parameter[Any]:
    return Parameter("auto", f'{doc} "auto" follows the data.', minimum=0, log=True, span=span, words=("auto",))


def sigma() -> Parameter[Any]:
    doc = 'The kernel width σ: much larger errors are ignored. "auto" follows a robust scale of the error.'
    return Parameter("auto", doc, above=0, log=True, span=(0.01, 100), words=("auto",))


def shape() -> Parameter[float]:
    doc = "The kernel's exponent: 2 is Gaussian, less suits peaked noise, and more suits bounded noise."
    return Parameter(2.0, doc, minimum=1, maximum=8)
