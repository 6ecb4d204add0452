"""An output spares the inputs and any existing file, and is valid however its run ends."""

import contextlib
import copy
import errno
import os
import pickle
import signal as signals
from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile

from corrflow.blocks import FileSink, FileSource, NullSink, VectorSource, read_file, write_file
from corrflow.formats.safety import check_output, replacing
from corrflow.runtime import Block, BlockError, Flowgraph, GraphError
from jig import signal
from needs import missing

pytestmark = pytest.mark.filterwarnings("error")

SUFFIXES = [".wav", ".flac", ".npy", ".npz", ".csv", ".f32", ".sigmf-meta", ".sigmf"]
X = np.round(signal(30_000, channels=2) * 2**12) / 2**15  # Exact in every format.
OLD = X[::-1][:50]


def independently(path):
    """The samples as another library reads them."""
    if path.suffix in (".wav", ".flac"):
        return soundfile.read(path)[0]
    if path.suffix == ".npz":
        with np.load(path) as archive:
            return archive["data"]
    if "sigmf" in path.suffix:
        recording = sigmf.sigmffile.fromfile(path)
        return np.array(recording[:])
    if path.suffix == ".f32":
        return np.fromfile(path, np.float32).reshape(-1, 2)
    return np.load(path) if path.suffix == ".npy" else np.loadtxt(path, delimiter=",", skiprows=1)


class Mishap(Block):
    def __init__(self, at, action):
        self.at, self.action = at, action

    def setup(self, x):
        return x

    def work(self, x):
        if self.position == self.at:
            self.action()
        return x


def fail():
    raise RuntimeError("it broke")


def interrupt():
    signals.raise_signal(signals.SIGINT)


@contextlib.contextmanager
def disk_of(size):
    """No file can grow past this size, as on a full disk."""
    if os.name != "posix":
        missing("there is no limit on the size of a file to set")
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture(autouse=True)
def nothing_is_left_open_or_behind(tmp_path):
    yield
    handles = [os.path.realpath(link) for link in Path("/proc/self/fd").glob("*")]
    assert not [name for name in handles if name.startswith(str(tmp_path))]
    assert not list(tmp_path.glob(".corrflow*"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_second_run_appends_and_a_reset_starts_again(suffix, tmp_path):
    write_file(path := tmp_path / f"a{suffix}", OLD, 8000)
    names = set(tmp_path.iterdir())
    sink = copy.deepcopy(pickle.loads(pickle.dumps(FileSink(path))))
    graph = Flowgraph().connect(VectorSource(X, 8000, repeat=True), sink)
    for samples, total in ((101, 101), (4400, 4501), (0, 4501)):
        graph.run(samples)
        np.testing.assert_array_equal(independently(path), X[:total])
    graph.reset()
    graph.run(33, frame=7)
    np.testing.assert_array_equal(independently(path), X[:33])
    assert set(tmp_path.iterdir()) == names


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_bytes_do_not_depend_on_the_frame_size(suffix, tmp_path):
    contents = set()
    for frame in (1, 7, None):
        Flowgraph().connect(VectorSource(X[:99], 8000), FileSink(tmp_path / f"a{suffix}")).run(frame=frame)
        contents.add((tmp_path / f"a{suffix}").read_bytes())
    assert len(contents) == 1


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(("action", "error", "kept"), [(fail, BlockError, 500), (interrupt, KeyboardInterrupt, 600)])
def test_a_failed_run_leaves_a_valid_file_and_replaces_none(suffix, action, error, kept, tmp_path):
    def run():
        with pytest.raises(error):
            Flowgraph().connect(VectorSource(X, 8000), Mishap(500, action), sink := FileSink(path)).run(frame=100)
        return sink

    path = tmp_path / f"a{suffix}"
    run()
    np.testing.assert_array_equal(independently(path), X[:kept])
    write_file(path, OLD, 8000)
    for beside in (f"a.partial{suffix}", f"a.partial2{suffix}"):
        with pytest.warns(UserWarning, match=f"unchanged.* {kept} samples are in .*{beside}"):
            assert run().report() == {"partial": str(tmp_path / beside)}
        np.testing.assert_array_equal(independently(tmp_path / beside), X[:kept])
    np.testing.assert_array_equal(independently(path), OLD)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interrupted_run_that_is_carried_to_its_end_replaces_the_file(suffix, tmp_path):
    write_file(path := tmp_path / f"a{suffix}", OLD, 8000)
    graph = Flowgraph().connect(VectorSource(X[:900], 8000), Mishap(500, interrupt), FileSink(path))
    with pytest.warns(UserWarning), pytest.raises(KeyboardInterrupt):
        graph.run(frame=100)
    graph.run()
    np.testing.assert_array_equal(independently(path), X[:900])
    assert not list(tmp_path.glob("*partial*"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_run_that_fails_at_once_leaves_nothing_and_an_empty_one_a_file_with_no_samples(suffix, tmp_path):
    with pytest.raises(BlockError):
        Flowgraph().connect(VectorSource(X, 8000), Mishap(0, fail), FileSink(tmp_path / f"a{suffix}")).run()
    assert not list(tmp_path.iterdir())
    write_file(tmp_path / f"a{suffix}", X[:0], 8000)
    with pytest.raises(ValueError, match=r"no samples|is empty"):
        FileSource(tmp_path / f"a{suffix}")


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("existing", [False, True])
def test_a_full_disk_gives_a_clear_error_and_no_broken_file(suffix, existing, tmp_path):
    path = tmp_path / f"a{suffix}"
    write_file(path if existing else tmp_path / f"other{suffix}", OLD, 8000)
    graph = Flowgraph().connect(VectorSource(X, 8000), sink := FileSink(path))
    with disk_of(50_001), pytest.raises(BlockError, match=f"a{suffix}: cannot write it.*free some space") as caught:
        graph.run(frame=1000)
    kept = independently(sink.written)
    assert caught.value.__cause__.errno == errno.EFBIG
    assert len(kept) > 1000 and f"the first {len(kept)} samples" in str(caught.value)
    np.testing.assert_array_equal(kept, X[: len(kept)])
    np.testing.assert_array_equal(read_file(sink.written, channels=2)[0], kept)
    np.testing.assert_array_equal(independently(path), OLD if existing else kept)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_disk_that_is_full_from_the_start_costs_nothing(suffix, tmp_path):
    write_file(path := tmp_path / f"a{suffix}", OLD, 8000)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with disk_of(3), pytest.raises(OSError, match="cannot write it"):
        write_file(path, X, 8000)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_disk_that_fills_in_a_second_run_spares_the_first_runs_samples(suffix, tmp_path):
    graph = Flowgraph().connect(VectorSource(X, 8000, repeat=True), FileSink(path := tmp_path / f"a{suffix}"))
    graph.run(5000)
    with disk_of(max(file.stat().st_size for file in tmp_path.iterdir()) + 9), pytest.raises(BlockError):
        graph.run(20_000)
    np.testing.assert_array_equal(independently(path)[:5000], X[:5000])


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize("branches", [1, 2])
def test_an_output_never_overwrites_an_input(link, branches, tmp_path):
    write_file(path := tmp_path / "in.npy", X)
    output = tmp_path / "out.npy" if link else path
    if link:
        link(path, output)
    graph = Flowgraph()
    if branches == 1:
        graph.connect(FileSource(path), FileSink(output))
    else:
        graph.connect(VectorSource(OLD), FileSink(output)).connect(FileSource(path), NullSink())
    with pytest.raises(BlockError, match=r"would overwrite the input .*in.npy"):
        graph.run()
    with pytest.raises(ValueError, match="would overwrite"):
        check_output(output, [path])
    np.testing.assert_array_equal(np.load(path), X)
    assert not list(tmp_path.glob("*partial*"))


def test_either_file_of_a_sigmf_recording_stands_for_both(tmp_path):
    write_file(tmp_path / "a.sigmf-meta", OLD)
    for name in ("a.sigmf-meta", "a"):
        with pytest.raises(ValueError, match="would overwrite"):
            check_output(tmp_path / "a.sigmf-data", [tmp_path / name])


def test_two_sinks_cannot_share_a_file(tmp_path):
    source = VectorSource(OLD)
    graph = Flowgraph().connect(source, FileSink(tmp_path / "a.npy")).connect(source, FileSink(tmp_path / "a.npy"))
    with pytest.raises(BlockError, match="another FileSink"):
        graph.run()


def test_a_replaced_file_keeps_its_link_and_its_permissions(tmp_path):
    write_file(real := tmp_path / "real.npy", OLD)
    real.chmod(0o640)
    (link := tmp_path / "link.npy").symlink_to(real)
    write_file(link, X)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o640
    np.testing.assert_array_equal(np.load(real), X)


def test_a_path_that_cannot_be_written_is_refused_before_any_sample(tmp_path, monkeypatch):
    (tmp_path / "folder.wav").mkdir()
    os.mkfifo(tmp_path / "pipe.wav")
    refusals = {"no/a.wav": "does not exist", "folder.wav": "is a folder", "pipe.wav": "pipe", "a.mat": "end it in"}
    for name, message in refusals.items():
        with pytest.raises((OSError, ValueError), match=message):
            FileSink(tmp_path / name)
    graph = Flowgraph().connect(VectorSource(X), FileSink(tmp_path / "a.npy"))
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions do not bind the root user.
    with pytest.raises(BlockError, match="no permission"):
        graph.run()
    assert graph.samples == 0


@pytest.mark.parametrize(
    ("name", "options", "samples", "message"),
    [
        ("a.wav", {}, OLD, "needs a sample rate"),
        ("a.wav", {"rate": 8000}, OLD * 1j, "iq=True"),
        ("a.f32", {}, OLD * 1j, "write .cf32"),
        ("a.flac", {"rate": 8000}, np.zeros((5, 9)), "at most 8 channels"),
        ("a.flac", {"rate": 1e6}, OLD, "cannot hold a rate"),
        ("a.flac", {"rate": 8000, "store": "float32"}, OLD, "store must be one of"),
        ("a.csv", {"store": "int16"}, OLD, "does not apply"),
        ("a.csv", {"names": ["x"]}, OLD, "1 names for 2 channels"),
        ("a.sigmf", {"metadata": {"author": 7}}, OLD, "not valid SigMF"),
    ],
)
def test_what_a_format_cannot_hold_is_refused_when_the_graph_is_checked(name, options, samples, message, tmp_path):
    with pytest.raises(GraphError, match=f"{name}: .*{message}"):
        Flowgraph().connect(VectorSource(samples), FileSink(tmp_path / name, **options)).check()


def test_a_wav_file_can_hold_i_and_q(tmp_path):
    write_file(tmp_path / "a.wav", OLD @ [1, 1j], 8000, iq=True)
    np.testing.assert_array_equal(soundfile.read(tmp_path / "a.wav")[0], OLD)
    np.testing.assert_array_equal(read_file(tmp_path / "a.wav", iq=True)[0], OLD @ [1, 1j])


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.sigmf", "a.bin"])
def test_clipping_is_counted_and_never_wraps(name, tmp_path):
    sink = FileSink(tmp_path / name, rate=8000, store="int16")
    with pytest.warns(UserWarning, match="4 values were clipped"):
        sink([0.5, 1, -1, 1.5, -1e30, np.inf, np.nan])
    top = 1 - 2**-15
    assert read_file(sink.path, raw="i16")[0].tolist() == [0.5, top, -1, top, -1, top, 0]
    assert sink.report() == {"clipped": 4}


def test_a_float_wav_file_keeps_what_is_louder_than_full_scale(tmp_path):
    write_file(tmp_path / "a.wav", [300.0, -2], 8000)
    assert soundfile.read(tmp_path / "a.wav")[0].tolist() == [300, -2]
    with pytest.warns(UserWarning, match="1 values were clipped"):
        write_file(tmp_path / "a.wav", [1e300, np.inf], 8000)
    with pytest.warns(UserWarning, match="written as 8000 Hz"):
        write_file(tmp_path / "a.wav", OLD, 8000.25)


def test_replacing_changes_a_file_only_on_success(tmp_path):
    (path := tmp_path / "a.txt").write_text("old")
    with pytest.raises(RuntimeError), replacing(path) as temporary:
        temporary.write_text("half")
        fail()
    with disk_of(2), pytest.raises(OSError, match=r"a.txt: cannot write it"), replacing(path) as temporary:
        temporary.write_text("too long")
    assert path.read_text() == "old"
    with replacing(path) as temporary:
        temporary.write_text("new")
    assert (path.read_text(), temporary.suffix) == ("new", ".txt")
