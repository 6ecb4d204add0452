"""Removing from a recording what one or more references explain."""

from .graph import Cancellation, cancel

__all__ = ["Cancellation", "cancel"]
