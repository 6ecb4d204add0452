"""Removing from a mixture what references explain: the survey of an excerpt, and the filter that streams."""
