"""Removing from a mixture what references explain: the canceller that streams, its stages, and the survey."""
