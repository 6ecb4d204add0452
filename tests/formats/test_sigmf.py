"""What a SigMF output keeps of its input, and the forms of SigMF besides a plain recording."""

import json
import tarfile

import numpy as np
import pytest
import sigmf

from corrflow import blocks
from corrflow.runtime import Flowgraph
from jig import signal

pytestmark = pytest.mark.filterwarnings("error")

Z = signal(400, dtype=np.complex64)
CREDIT = {"core:author": "a test", "core:hw": "a dongle", "core:description": "noise"}


def recording(folder, fields=(), captures=(), name="a"):
    layout = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": 1e6}
    content = {"global": {**layout, **dict(fields)}, "captures": list(captures), "annotations": []}
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(content))
    Z.tofile(folder / f"{name}.sigmf-data")
    return folder / f"{name}.sigmf-meta"


def copied(path, *stages):
    Flowgraph().connect(blocks.FileSource(path), *stages, sink := blocks.FileSink(path.with_stem("copy"))).run()
    sigmf.sigmffile.fromfile(sink.path).validate()
    return json.loads(sink.path.read_text())


def archived(folder, *names):
    with tarfile.open(folder / "all.sigmf", "w") as archive:
        for name in names:
            archive.add(folder / name, f"all/{name}")
    return folder / "all.sigmf"


@pytest.mark.parametrize("captures", [[], [{"core:sample_start": 100}]])
def test_global_fields_are_kept_whatever_the_captures(captures, tmp_path):
    assert CREDIT.items() <= copied(recording(tmp_path, CREDIT, captures))["global"].items()


def test_the_offset_and_the_global_index_are_kept_and_follow_the_rate(tmp_path):
    captures = [{"core:sample_start": 1000 + k, "core:global_index": 2**60 + k} for k in (0, 200)]
    same = copied(path := recording(tmp_path, {"core:offset": 1000}, captures))
    assert (same["global"]["core:offset"], same["captures"]) == (1000, captures)
    slower = [{"core:sample_start": k, "core:global_index": 2**58 + k} for k in (0, 50)]
    assert copied(path, blocks.Decimate(4))["captures"] == slower


def test_samples_that_the_global_index_shows_to_be_lost_get_a_warning(tmp_path):
    captures = [{"core:sample_start": k, "core:global_index": k + 50 * (k > 100)} for k in (0, 100, 200, 300)]
    with pytest.warns(UserWarning, match="1 gap, the first at sample 200"):
        assert blocks.FileSource(recording(tmp_path, captures=captures)).report() == {"gaps": 1}


def test_a_non_conforming_dataset_is_read_inside_an_archive(tmp_path):
    fields = {"core:dataset": "dump.bin", "core:trailing_bytes": 3}
    recording(tmp_path, fields, [{"core:sample_start": 0, "core:header_bytes": 5}])
    (tmp_path / "dump.bin").write_bytes(b"front" + Z.tobytes() + b"end")
    np.testing.assert_array_equal(blocks.read_file(archived(tmp_path, "a.sigmf-meta", "dump.bin"))[0], Z)
    with pytest.raises(ValueError, match=r"only metadata; its samples, dump\.bin, are not in the archive"):
        blocks.FileSource(archived(tmp_path, "a.sigmf-meta"))


def test_metadata_alone_and_collections_are_refused_by_name(tmp_path):
    for path in (recording(tmp_path, {"core:metadata_only": True}), archived(tmp_path, "a.sigmf-meta")):
        with pytest.raises(ValueError, match="only metadata"):
            blocks.FileSource(path)
    recording(tmp_path, name="b")
    streams = [{"name": name, "hash": "0"} for name in "ab"]
    (tmp_path / "c.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    with pytest.raises(ValueError, match=r"SigMF collection.*a\.sigmf-meta b\.sigmf-meta"):
        blocks.FileSource(tmp_path / "c.sigmf-collection")
    with pytest.raises(ValueError, match="collection of 2 recordings, a, b"):
        blocks.FileSource(archived(tmp_path, "a.sigmf-meta", "b.sigmf-meta", "c.sigmf-collection"))
