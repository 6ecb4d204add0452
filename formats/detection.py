"""Which format a file is in: by its content where that is marked, otherwise by its name."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

from . import audio, gnuradio_meta, hdf5, sdr
from .flac import FlacWriter
from .mat import mat_reader
from .npy import NpyReader, NpyWriter, NpzReader, NpzWriter
from .raw import UNTYPED, RawReader, raw_writer
from .reader import Options, Reader, option
from .safety import SIGMF_PAIR
from .samples import SampleType
from .sigmf_reader import SigmfReader, collection_error
from .sigmf_writer import ArchiveWriter, PairWriter
from .tables.reader import TableReader
from .tables.text import encoding_of
from .tables.writer import DELIMITERS, TableWriter
from .wav import WavWriter
from .writer import Plan, Writer

_FILE_META = "File Meta Sink"  # It has no suffix of its own.
# Long enough that raw samples will not begin with one by chance.
_MARKS = {
    rb"(RIFF|RIFX|RF64)....WAVE|riff\x2e\x91\xcf\x11|fLaC[\0\x80]\0\0|FORM....AIF[FC]|OggS\0\x02|caff\0\x01": ".wav",
    rb"\x93NUMPY": ".npy",
    rb"PK\x03\x04.\0": ".npz",
    rb"\x89HDF\r\n": ".h5",
    gnuradio_meta.MARK: _FILE_META,
    rb"MATLAB \d\.\d MAT-file": ".mat",
}
_FOREIGN = {
    rb"TDSm": "it is a TDMS file, which is not read; in LabVIEW, write a measurement file (.lvm) instead",
    rb"\xd0\xcf\x11\xe0\xa1\xb1": "it is a spreadsheet; save the sheet as CSV",
    rb"\x80[\x02-\x05](\x95....\0\0\0\0|cnumpy)": "it is a pickle, which is never loaded; save it with numpy.save",
    rb"version https://git-lfs": "it is a Git LFS pointer, not the recording; run git lfs pull",
}
_READERS: dict[str, Callable[[Path, Options], Reader]] = {
    ".npy": NpyReader,
    ".npz": NpzReader,
    ".mat": mat_reader,
    **dict.fromkeys(hdf5.SUFFIXES, hdf5.Hdf5Reader),
    _FILE_META: gnuradio_meta.MetaReader,
}
_WRITERS: dict[str, Callable[[Plan], Writer]] = {
    ".wav": WavWriter,
    ".flac": FlacWriter,
    ".sigmf": ArchiveWriter,
    **dict.fromkeys(SIGMF_PAIR, PairWriter),
    ".npy": NpyWriter,
    ".npz": NpzWriter,
    **dict.fromkeys(DELIMITERS, TableWriter),
    **dict.fromkeys(UNTYPED, raw_writer),
}


def open_reader(path: Path, options: Options) -> Reader:
    head = _head(path)
    if path.suffix.lower() in (".sigmf", *SIGMF_PAIR):
        return SigmfReader(path)
    if path.suffix.lower() == ".sigmf-collection":
        raise collection_error(path)
    if path.name.lower().endswith((".sigmf.gz", ".sigmf.xz", ".sigmf.zip")):
        raise ValueError(f"{path}: it is a compressed SigMF archive; unpack it first")
    suffix = next((suffix for mark, suffix in _MARKS.items() if re.match(mark, head, re.DOTALL)), path.suffix.lower())
    for mark, problem in _FOREIGN.items():
        if re.match(mark, head, re.DOTALL):
            raise ValueError(f"{path}: {problem}")
    if suffix in audio.SUFFIXES:
        return audio.sound_reader(path)
    if suffix in _READERS:
        return _READERS[suffix](path, options)
    if not options.raw and gnuradio_meta.begins_with_header(Path(f"{path}.hdr")):
        return gnuradio_meta.MetaReader(path, options)
    kind = SampleType.named(sdr.raw_type(path) or suffix[1:])
    may_be_text = kind is None and (not options.raw or suffix in DELIMITERS)
    if may_be_text and (encoding := encoding_of(path, options.encoding)):
        return TableReader(path, options, encoding)
    if options.raw and not (kind := SampleType.named(options.raw)):
        raise ValueError(f"raw must be a sample type such as cf32, f32, ci16, cu8 or i16_be, not {options.raw!r}")
    if kind is None and suffix in (".csv", ".tsv", ".lvm"):
        raise ValueError(
            f"{path}: it has bytes that are not text, as a logger leaves after a power cut; mend it, or to see their "
            f"line name its encoding, as in {option('encoding', 'utf-8')}"
        )
    if kind is None:
        raise ValueError(
            f"{path}: it is neither text nor in a known format; if it holds raw samples, give their type, as in "
            f"{option('raw', 'cf32')} for GNU Radio's complex, or f32, ci16 or cu8"
        )
    reader = RawReader(path).lay_out(kind, int(options.channels or 1))
    sdr.describe_raw(reader)
    return reader


def writer_for(path: Path) -> Callable[[Plan], Writer]:
    suffix = path.suffix.lower()
    if suffix in _WRITERS:
        return _WRITERS[suffix]
    if SampleType.named(suffix[1:]):
        return raw_writer
    raise ValueError(
        f"{path}: its name does not give a format that can be written; end it in {', '.join(_WRITERS)}, or a raw "
        "type such as .cf32, .f32 or .ci16"
    )


def _head(path: Path) -> bytes:
    if path.is_dir():
        raise IsADirectoryError(f"{path}: it is a folder; give the name of a file")
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file")
    if not path.is_file():
        raise OSError(f"{path}: it is a pipe or a device, which cannot be read twice; save it to a file first")
    with path.open("rb") as file:
        head = file.read(32)
    if not head:
        raise ValueError(f"{path}: the file is empty")
    return head
