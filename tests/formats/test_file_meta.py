"""Files that real GNU Radio's File Meta Sink wrote."""

import os
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

from corrflow.blocks import FileSink, FileSource, VectorSink, read_file
from corrflow.runtime import Flowgraph
from jig import signal
from needs import missing

pytestmark = pytest.mark.filterwarnings("error")

Z = signal(1000, channels=2, dtype=np.complex64)
BOTH = pytest.mark.parametrize("form", ["attached", "detached"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, python = tmp_path_factory.mktemp("meta"), Path("/usr/bin/python3")
    settings = {"env": {"PATH": os.defpath, "HOME": str(folder)}, "cwd": folder, "capture_output": True, "text": True}
    if not python.exists() or subprocess.run([python, "-c", "import gnuradio"], **settings).returncode:
        missing("Debian's gnuradio package is not installed")
    np.save(folder / "z.npy", Z)
    done = subprocess.run([python, Path(__file__).parents[1] / "support" / "meta_sink.py"], **settings)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.parametrize("name", ["attached.dat", "detached.dat", "detached.dat.hdr"])
def test_samples_rate_and_retunes_come_back(name, folder, tmp_path):
    source, seen = FileSource(folder / name), VectorSink()
    graph = Flowgraph().connect(source, seen).connect(source, FileSink(tmp_path / "a.sigmf"))
    graph.run(samples=333, frame=77)
    graph.run()
    np.testing.assert_array_equal(seen.data, Z, strict=True)
    assert (source.rate, source.frequency, source.metadata["author"]) == (250e3, 1e9, "a test")
    assert source.tunings == FileSource(tmp_path / "a.sigmf").tunings == [(0, 1e9), (450, 7e8)]
    assert [(tag.offset, tag.value["core:frequency"]) for tag in seen.received_tags] == source.tunings


def test_other_types_are_read(folder):
    np.testing.assert_array_equal(read_file(folder / "real.dat")[0], Z[:, 0].real, strict=True)
    assert read_file(folder / "shorts.dat")[0].tolist() == [-1 + 0.5j, 0.25]
    with pytest.warns(UserWarning, match="says complex, but"):
        np.testing.assert_array_equal(read_file(folder / "mislabelled.dat")[0], Z[:, 0].real)


@BOTH
def test_a_graph_that_was_killed_loses_no_sample(form, folder):
    with pytest.warns(UserWarning, match="out of date"):
        np.testing.assert_array_equal(read_file(folder / f"killed_{form}.dat")[0], Z[:, 0])


def test_an_overflow_is_a_reported_gap(folder):
    with pytest.warns(UserWarning, match="1 gap, the first at sample 700"):
        np.testing.assert_array_equal(read_file(folder / "overflow.dat")[0], Z[:, 0])


@BOTH
def test_a_truncated_file_gives_its_whole_samples(form, folder, tmp_path):
    for path in folder.glob(f"{form}.dat*"):
        (tmp_path / path.name).write_bytes(path.read_bytes()[: -160 if path.suffix == ".dat" else None])
    with pytest.warns(UserWarning, match="truncated"):
        np.testing.assert_array_equal(read_file(tmp_path / f"{form}.dat")[0], Z[:-10])


def test_a_scrambled_header_is_refused_by_name_or_read(folder, tmp_path):
    content, rng = (folder / "attached.dat").read_bytes(), np.random.default_rng(0)
    for place in range(8, 280):
        (tmp_path / "a.dat").write_bytes(content[:place] + rng.bytes(1) + content[place + 1 :])
        try:
            with warnings.catch_warnings(action="ignore"):
                assert 0 < len(read_file(tmp_path / "a.dat")[0]) < len(content)
        except ValueError as error:
            assert "a.dat: " in str(error)
