"""HDF5, MAT 7.3, NumPy's records, and arrays stored one channel after another."""

import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from corrflow.blocks import FileSource, VectorSink, read_file
from corrflow.formats import reader
from corrflow.runtime import Flowgraph
from jig import signal
from needs import missing

pytestmark = pytest.mark.filterwarnings("error")

X, Z = signal(3000, channels=3), signal(3000, channels=2, dtype=np.complex64)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(reader, "_CHUNK_VALUES", 1)


@pytest.fixture
def h5py():
    try:
        import h5py
    except ImportError:
        missing("h5py is not installed")
    return h5py


def in_two_runs(path, **options):
    graph = Flowgraph().connect(FileSource(path, **options), sink := VectorSink())
    graph.run(1234)
    graph.run()
    return sink.data


def test_hdf5_datasets_are_columns_with_the_settings_nearest_to_them(h5py, tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.attrs["center_frequency"] = 2.4e9
        file.create_dataset("slow/mics", data=X, chunks=(700, 1), compression="gzip").attrs["sample_rate"] = 8000
        file["fast/iq"], file["fast/dt"], file["note"] = Z, np.float32(1e-6), "text"
        file["rows"] = X.T.astype(">f4")
        file["log"] = np.rec.fromarrays([np.arange(3000) / 50, X[:, 0], X], [("t", "f8"), ("u", "f8"), ("v", "f8", 3)])
    for columns, expected, rate, frequency in (
        ("mics", X, 8000, None),
        (["slow/mics[2]", "/slow/mics"], X[:, [2, 0, 1, 2]], 8000, None),
        ("fast/iq", Z, 1e6, 2.4e9),
    ):
        source = FileSource(path, columns=columns, time=False)
        assert (source.rate, source.frequency) == (rate, frequency)
        np.testing.assert_array_equal(in_two_runs(path, columns=columns, time=False), expected, strict=True)
    np.testing.assert_array_equal(read_file(path, columns=["log.v[1]", "log.u"], rate=1)[0], X[:, [1, 0]])
    with pytest.raises(ValueError, match="'rows' has 3 rows"):
        FileSource(path, columns="rows")
    with pytest.warns(UserWarning, match="rates of 8000 and 1e"):
        assert FileSource(path, columns=["mics", "iq"], time=False).rate is None


def test_an_hdf5_matrix_with_a_channel_in_each_row(h5py, tmp_path):
    with h5py.File(path := tmp_path / "a.bin", "w") as file:
        file["x"] = X.T[None]
    np.testing.assert_array_equal(in_two_runs(path, transpose=True), X)


def test_mat_7_3_reads_as_the_same_variables_in_version_7(h5py, tmp_path):
    def put(name, values, kind):
        file[name] = values.T
        file[name].attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        put("mics", X, "double")
        put("run/z", Z.view([("real", "f4"), ("imag", "f4")]), "single")
        put("row", X[None, :5, 0], "double")
        put("Fs", np.array([[50.0]]), "double")
        put("title", np.uint16([[104, 105]]), "char")
        put("#refs#/a", X, "double")
        file["run"].attrs["MATLAB_class"] = np.bytes_("struct")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    scipy.io.savemat(old := tmp_path / "b.mat", {"mics": X, "run": {"z": Z}, "row": X[:5, 0], "Fs": 50.0})
    for columns in ("mics", "run.z", "row"):
        (found, rate), (expected, _) = read_file(path, columns=columns), read_file(old, columns=columns)
        np.testing.assert_array_equal(found, expected, strict=True)
        assert rate == 50
    with pytest.raises(ValueError, match=r"no column 'title'; .* 5 \(run.z\[1\]\)$"):
        FileSource(path, columns="title")


def test_a_file_that_matlab_itself_wrote_as_hdf5(h5py):
    path = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data" / "testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("this SciPy comes without its test files")
    np.testing.assert_allclose(read_file(path)[0], np.pi / 4 * np.arange(9))


def test_a_truncated_hdf5_file_and_a_missing_extra_are_named(h5py, tmp_path, monkeypatch):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["x"] = X
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(ValueError, match=r"a\.h5: it is truncated or damaged"):
        FileSource(path)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match=r"corrflow\[hdf5\]"):
        FileSource(path)


@pytest.mark.parametrize("suffix", [".npy", ".npz"])
def test_records_may_have_any_names_and_fields_that_are_arrays_or_records(suffix, tmp_path):
    records = np.zeros(3000, [("вход", "f8"), ("mics", ">f4", 3), ("note", "U2"), ("né", [("σ", "i2")])])
    records["вход"], records["mics"], records["né"]["σ"] = X[:, 0], X, np.arange(3000) % 7
    with pytest.warns(UserWarning, match="format 3.0"):
        np.save(tmp_path / "a.npy", records)
        np.savez_compressed(tmp_path / "a.npz", r=records)
    path = tmp_path / f"a{suffix}"
    names = ["вход", "mics[0]", "mics[1]", "mics[2]", "né.σ"]
    assert FileSource(path).names == tuple("r." * (suffix == ".npz") + n for n in names)
    np.testing.assert_array_equal(in_two_runs(path), np.column_stack([X[:, 0], records["mics"], records["né"]["σ"]]))


def test_one_record_may_hold_whole_signals_and_their_rate(tmp_path):
    np.save(tmp_path / "a.npy", np.array((8000, X[:, 0], X), [("fs", "i4"), ("u", "f8", 3000), ("y", "f8", (3000, 3))]))
    samples, rate = read_file(tmp_path / "a.npy")
    assert (samples.tolist(), rate) == (X[:, [0, 0, 1, 2]].tolist(), 8000)
    np.save(tmp_path / "b.npy", np.rec.fromarrays([[7, 8, 9], X.T], [("id", "i2"), ("trace", "f8", 3000)]))
    np.testing.assert_array_equal(in_two_runs(tmp_path / "b.npy", columns="trace", transpose=True), X)


def test_an_array_of_three_axes_is_not_left_out_in_silence(tmp_path):
    np.savez(tmp_path / "a.npz", x=X, cube=np.ones((3000, 2, 2)))
    with pytest.warns(UserWarning, match="'cube'.*left out"):
        FileSource(tmp_path / "a.npz")
    with pytest.raises(ValueError, match=r"'cube' is float64 of shape \(3000, 2, 2\)"):
        FileSource(tmp_path / "a.npz", columns="cube")


def test_each_struct_has_its_own_rate_and_times(tmp_path):
    runs = {"a": {"y": X[:, 0], "fs": 10}, "b": {"y": X[:, 1], "fs": 20}}
    scipy.io.savemat(tmp_path / "a.mat", runs, do_compression=True)
    np.savez(
        tmp_path / "a.npz",
        **{
            f"{run}.{name}": value
            for run, rate in (("a", 10), ("b", 20))
            for name, value in (("t", np.arange(3000) / rate), ("y", X[:, 0]))
        },
    )
    for name in ("a.mat", "a.npz"):
        assert [FileSource(tmp_path / name, columns=columns).rate for columns in ("a.y", "b.y")] == [10, 20]


def save_by_channel(path, samples):
    if path.suffix == ".mat":
        scipy.io.savemat(path, {"x": samples}, do_compression=True)
    else:
        np.savez_compressed(path, x=np.asfortranarray(samples))


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_a_wide_compressed_array_is_inflated_only_a_few_times(suffix, tmp_path, monkeypatch):
    class Counting:
        def __init__(self, inflater):
            self.inflater = inflater

        def __getattr__(self, name):
            return getattr(self.inflater, name)

        def copy(self):
            return Counting(self.inflater.copy())

        def decompress(self, *arguments):
            sizes.append(len(data := self.inflater.decompress(*arguments)))
            return data

    sizes, make, samples = [], zlib.decompressobj, signal(2500, channels=40, dtype=np.complex64)
    save_by_channel(path := tmp_path / f"a{suffix}", samples)
    np.testing.assert_array_equal(in_two_runs(path, columns=[31, 2]), samples[:, [31, 2]])
    monkeypatch.setattr(zlib, "decompressobj", lambda bits: Counting(make(bits)))
    np.testing.assert_array_equal(read_file(path)[0], samples, strict=True)
    assert samples.nbytes <= sum(sizes) < 2.6 * samples.nbytes


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_damage_inside_a_compressed_array_is_found(suffix, tmp_path):
    save_by_channel(path := tmp_path / f"a{suffix}", X)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        read_file(path)
