"""Draws a scope's `Picture`, cheaply enough to do so thirty times a second beside a graph at full speed."""
