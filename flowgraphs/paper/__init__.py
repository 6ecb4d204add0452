"""The CMCC paper's experiments, each with its figure, its table, and its claims beside what was measured."""

from .reproduce import reproduce_paper

__all__ = ["reproduce_paper"]
