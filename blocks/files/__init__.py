"""Recordings into a graph and out of it, in bounded memory."""

from .safety import check_output as check_output
from .safety import replacing as replacing
from .sink import FileSink, write_file
from .source import FileSource, read_file
from .tables.writer import write_table as write_table

__all__ = ["FileSink", "FileSource", "read_file", "write_file"]
