"""A graph as data that can be written as Python, read back, edited and checked. It needs no window."""
