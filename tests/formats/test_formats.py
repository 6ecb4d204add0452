"""Each binary format gives what another library reads from it, and a damaged file gets a clear message."""

import copy
import json
import pickle
import shutil
import struct
import tracemalloc
import warnings
import zipfile

import numpy as np
import pytest
import sigmf
import soundfile
from scipy.io import loadmat, savemat, wavfile

from corrflow import blocks
from corrflow.blocks import FileSink, FileSource, read_file, write_file
from corrflow.formats import reader, wav
from corrflow.runtime import Flowgraph
from jig import signal

pytestmark = pytest.mark.filterwarnings("error")

X = signal(1000, channels=2) / 8
Z = signal(1000, channels=2, dtype=np.complex64) / 8


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(reader, "_CHUNK_VALUES", 1)


def test_every_wav_layout_reads_as_scipy_or_else_libsndfile_reads_it(data):
    paths = sorted((data / "wav").glob("*.wav"))
    assert len(paths) >= 18
    for path in paths:
        with warnings.catch_warnings(action="ignore"):
            try:
                rate, expected = wavfile.read(path)
            except ValueError:
                expected, rate = soundfile.read(path)
        if expected.dtype.kind != "f":
            expected = expected / 2.0 ** (8 * expected.itemsize - 1) - (expected.dtype.kind == "u")
        samples, found = read_file(path)
        assert (found, samples.itemsize) == (rate, expected.itemsize), path.name
        np.testing.assert_array_equal(samples, expected, err_msg=path.name)


@pytest.mark.parametrize(
    ("name", "store", "subtype", "step"),
    [
        ("a.wav", None, "FLOAT", 2**-24),
        ("a.wav", "float64", "DOUBLE", 0),
        ("a.wav", "uint8", "PCM_U8", 2**-7),
        ("a.wav", "int16", "PCM_16", 2**-15),
        ("a.wav", "int24", "PCM_24", 2**-23),
        ("a.wav", "int32", "PCM_32", 2**-31),
        ("a.flac", None, "PCM_24", 2**-23),
        ("a.FLAC", "int16", "PCM_16", 2**-15),
    ],
)
@pytest.mark.parametrize("samples", [X, X[:333, 0]], ids=["stereo", "odd"])
def test_libsndfile_reads_the_sound_files_that_we_write(name, store, subtype, step, samples, tmp_path):
    write_file(tmp_path / name, samples, 22050, store=store)
    theirs, rate = soundfile.read(tmp_path / name)
    assert (rate, soundfile.info(tmp_path / name).subtype) == (22050, subtype)
    np.testing.assert_allclose(theirs, samples, rtol=0, atol=step / 2)
    np.testing.assert_array_equal(read_file(tmp_path / name)[0], theirs)


def test_a_wav_file_that_outgrows_its_header_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(wav, "_LARGEST_RIFF", 5000)
    sink = FileSink(tmp_path / "a.wav", rate=8000, store="float64")
    for part, form in ((X[:100], "WAVEX"), (X[100:], "RF64")):
        sink(part)
        assert soundfile.info(sink.path).format == form
    np.testing.assert_array_equal(wavfile.read(sink.path)[1], X)
    np.testing.assert_array_equal(read_file(sink.path)[0], X)


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF])
def test_a_wav_file_whose_recorder_never_wrote_the_length_is_read_whole(size, tmp_path):
    wavfile.write(path := tmp_path / "a.wav", 8000, pcm := (X * 32768).astype(np.int16))
    content = bytearray(path.read_bytes())
    content[4:8] = content[40:44] = struct.pack("<I", size)
    path.write_bytes(content)
    with pytest.warns(UserWarning, match="gives no length"):
        np.testing.assert_array_equal(read_file(path)[0], pcm / 32768)


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".npy", ".f64", ".sigmf-data", ".csv"])
def test_a_truncated_file_gives_its_whole_samples_and_a_warning(suffix, tmp_path):
    samples = np.round(signal(20_000, channels=2) * 2**10) / 2**13
    write_file(path := tmp_path / f"a{suffix}", samples, 8000)
    content = path.read_bytes()
    path.write_bytes(
        content[: content.index(b"\n", len(content) // 2) + 3 if suffix == ".csv" else len(content) // 2 + 3]
    )
    with pytest.warns(UserWarning, match=f"a{suffix}: .*truncated"):
        back = read_file(path, channels=2)[0]
    assert 8000 < len(back) < 10_100
    np.testing.assert_array_equal(back, samples[: len(back)])


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".npy", ".npz", ".mat", ".sigmf", ".sigmf-meta"])
def test_an_empty_beheaded_or_scrambled_file_is_refused_by_name_or_read(suffix, tmp_path):
    path = tmp_path / f"a{suffix}"
    savemat(path, {"x": X}) if suffix == ".mat" else write_file(path, X, 8000)
    content, rng = path.read_bytes(), np.random.default_rng(0)
    for size in (0, 3, 14, 30):
        path.write_bytes(content[:size])
        with pytest.raises(ValueError, match=f"a{suffix}: "):
            read_file(path)
    for _ in range(40):
        damaged = bytearray(content)
        damaged[rng.integers(-120, 200)] = rng.integers(256)
        path.write_bytes(damaged)
        with warnings.catch_warnings(action="ignore"):
            try:
                read_file(path)
            except (ValueError, OSError) as error:
                assert f"a{suffix}: " in str(error)


def test_the_content_counts_for_more_than_the_name(tmp_path):
    for suffix in (".wav", ".npy", ".npz", ".csv"):
        write_file(tmp_path / f"a{suffix}", np.float32(X), 8000)
        np.testing.assert_array_equal(read_file((tmp_path / f"a{suffix}").rename(tmp_path / "b.dat"))[0], np.float32(X))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file, Platform: GLNXA64" + bytes(600), "truncated or damaged"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "truncated or damaged"),
        (pickle.dumps(X), "pickle"),
        (X.tobytes(), r"raw='cf32' \(--raw cf32\)"),
        (bytes(800), "raw samples"),
    ],
    ids=["mat", "hdf5", "pickle", "raw", "zeros"],
)
def test_a_format_that_is_not_read_is_named(content, message, tmp_path):
    (tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(ValueError, match=f"a.dat: .*{message}"):
        FileSource(tmp_path / "a.dat")


def test_a_spreadsheet_a_folder_and_a_missing_file_are_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    for path, message in ((tmp_path / "a.xlsx", "as CSV"), (tmp_path, "folder"), (tmp_path / "b", "no such file")):
        with pytest.raises((ValueError, OSError), match=message):
            FileSource(path)


@pytest.mark.parametrize(
    ("name", "options", "stored", "expected"),
    [
        ("a.cfile", {}, Z[:, 0], Z[:, 0]),
        ("a.fc32", {"channels": 2, "columns": 1}, Z, Z[:, 1]),
        ("a.f32", {"iq": True, "channels": 2}, np.float32([1, 2]), np.complex64([1 + 2j])),
        ("a.cs16", {}, np.int16([-32768, 16384]), np.array([-1 + 0.5j])),
        ("a.cu8", {"dtype": np.complex64}, np.uint8([0, 192]), np.complex64([-1 + 0.5j])),
        ("a.bin", {"raw": "i16_be"}, np.array([-8192, 256], ">i2"), np.array([-0.25, 2**-7])),
        ("a.dat", {"raw": "float64"}, X[:, 0], X[:, 0]),
    ],
)
def test_raw_samples_follow_the_suffix_or_the_option(name, options, stored, expected, tmp_path):
    stored.tofile(tmp_path / name)
    np.testing.assert_array_equal(read_file(tmp_path / name, **options)[0], expected, strict=True)


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (np.int8([-128, 127]), np.array([-128.0, 127])),
        (np.uint64([2**63, 1]), np.array([2.0**63, 1])),
        (np.array([True, False]), np.array([1.0, 0])),
        (np.float16([0.5, 2]), np.float32([0.5, 2])),
        (X.astype(">f4"), np.float32(X)),
        (np.asfortranarray(Z), Z),
        (X[None, :, 0], X[:, 0]),
        (X[:, None, :], X),
    ],
    ids=range(8),
)
def test_arrays_keep_their_values_and_their_precision(stored, expected, tmp_path):
    np.save(tmp_path / "a.npy", stored)
    np.savez_compressed(tmp_path / "a.npz", stored)
    savemat(tmp_path / "a.mat", {"x": stored.astype(expected.dtype) if stored.dtype == np.float16 else stored})
    for name in ("a.npy", "a.npz", "a.mat"):
        np.testing.assert_array_equal(read_file(tmp_path / name)[0], expected, strict=True)


def test_a_matrix_with_a_channel_in_each_row_needs_saying_so(tmp_path):
    np.save(tmp_path / "a.npy", np.ascontiguousarray(X.T))
    with pytest.raises(ValueError, match=r"2 rows of 1000 values.*transpose=True"):
        FileSource(tmp_path / "a.npy")
    np.testing.assert_array_equal(read_file(tmp_path / "a.npy", transpose=True)[0], X)


def test_a_dtype_that_would_lose_samples_is_refused(tmp_path):
    np.save(tmp_path / "z.npy", Z)
    with pytest.raises(ValueError, match="complex"):
        FileSource(tmp_path / "z.npy", dtype=np.float32)
    np.save(tmp_path / "x.npy", [1e300])
    with pytest.raises(ValueError, match="too large for float32"):
        read_file(tmp_path / "x.npy", dtype=np.float32)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def test_objects_are_never_unpickled(tmp_path):
    objects = np.array([Trap(), Trap()])
    np.save(tmp_path / "a.npy", objects)
    with pytest.raises(ValueError, match="never unpickled"):
        FileSource(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", x=X, names=objects, rate=objects[:1])
    np.testing.assert_array_equal(read_file(tmp_path / "a.npz")[0], X)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_variables_act_as_named_columns(suffix, tmp_path):
    def save(**variables):
        path = tmp_path / f"a{suffix}"
        savemat(path, variables) if suffix == ".mat" else np.savez(path, **variables)
        return path

    path = save(U=X[:, 0], mics=X, Fs=8000, gain=3.0, note="text", taps=[1.0, 2])
    with pytest.raises(ValueError, match=r"differ in length .*taps has 2"):
        FileSource(path)
    source = FileSource(path, columns=["mics", "u"])
    assert (source.names, source.rate) == (("mics[0]", "mics[1]", "U"), 8000)
    np.testing.assert_array_equal(source(9999), X[:, [0, 1, 0]])
    samples, rate = read_file(save(t=np.arange(1000) / 50, I=X[:, 0], Q=X[:, 1]))
    assert rate == 50
    np.testing.assert_array_equal(samples, X @ [1, 1j])


def test_the_fields_of_records_and_structs_are_columns(tmp_path):
    np.save(tmp_path / "a.npy", np.rec.fromarrays([np.int16(X[:, 0] * 99), X[:, 1]], names="u,y"))
    np.testing.assert_array_equal(read_file(tmp_path / "a.npy", columns="y")[0], X[:, 1])
    savemat(tmp_path / "a.mat", {"run": {"u": X[:, 0], "y": X[:, 1]}})
    np.testing.assert_array_equal(read_file(tmp_path / "a.mat", columns="run.y")[0], X[:, 1])


@pytest.mark.parametrize("settings", [{}, {"do_compression": True}, {"format": "4"}], ids=["v6", "v7", "v4"])
def test_each_version_of_mat_reads_as_it_was_saved(settings, tmp_path):
    variables = {"s": "text", "z": Z.astype(complex), "n": np.int16([[7], [-9]]), "rows": X.T, "fs": 50.0}
    savemat(path := tmp_path / "a.mat", variables, **settings)
    for name, expected in (("z", Z), ("n", [7, -9])):
        samples, rate = read_file(path, columns=name)
        assert (samples.tolist(), rate) == (np.asarray(expected).tolist(), 50)
    with pytest.raises(ValueError, match="'rows' has 2 rows"):
        FileSource(path, columns="rows")
    np.testing.assert_array_equal(read_file(path, columns="rows", transpose=True)[0], X)


def test_a_compressed_mat_file_streams(tmp_path):
    savemat(tmp_path / "a.mat", {"x": np.tile(X, (300, 1))}, do_compression=True)
    # The first run in a process primes the allocator with a large block, which is not the reader's memory.
    Flowgraph().connect(FileSource(tmp_path / "a.mat"), blocks.NullSink()).run()
    tracemalloc.start()
    Flowgraph().connect(FileSource(tmp_path / "a.mat"), sink := blocks.NullSink()).run()
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert sink.position == 300_000 and peak < 300 * X.nbytes / 4


def test_the_actuator_matches_scipy(data):
    theirs = loadmat(path := data / "plants" / "actuator.mat")
    np.testing.assert_array_equal(read_file(path, columns=["u", "P"])[0], np.hstack([theirs["u"], theirs["p"]]))


def test_numpy_reads_our_npz(tmp_path):
    write_file(tmp_path / "a.npz", Z, 0.5, names=["left", "right"])
    with np.load(tmp_path / "a.npz") as theirs:
        assert (theirs["rate"], theirs["names"].tolist(), theirs.zip.testzip()) == (0.5, ["left", "right"], None)
        np.testing.assert_array_equal(theirs["data"], Z, strict=True)
    samples, rate = read_file(tmp_path / "a.npz", columns="RIGHT")
    assert (samples.tolist(), rate) == (Z[:, 1].tolist(), 0.5)


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf"])
def test_the_public_sigmf_recording_survives_a_round_trip(suffix, data, tmp_path, monkeypatch):
    monkeypatch.undo()
    path = next((data / "sigmf").glob("*.sigmf-meta"))
    original, seen = sigmf.sigmffile.fromfile(path), blocks.VectorSink()
    source, sink = FileSource(path.with_suffix("")), FileSink(tmp_path / f"copy{suffix}", store="int16")
    Flowgraph().connect(source, sink).connect(source, seen).run()
    np.testing.assert_array_equal(seen.data, original.read_samples())
    starts = [annotation["core:sample_start"] for annotation in original.get_annotations()]
    assert [tag.offset for tag in seen.received_tags if tag.key == "annotation"] == starts
    written = sigmf.sigmffile.fromfile(sink.path)
    written.validate()
    assert (written.get_annotations(), written.get_captures()) == (original.get_annotations(), original.get_captures())
    for key in ("sha512", "sample_rate", "datatype", "author"):
        assert written.get_global_field(f"core:{key}") == original.get_global_field(f"core:{key}")
    np.testing.assert_array_equal(read_file(sink.path)[0], seen.data)


@pytest.mark.parametrize("frame", [7, None])
def test_sigmf_keeps_channels_precision_and_any_tag(frame, tmp_path):
    samples = signal(300, channels=3, dtype=np.complex128)
    tags = [(5, "annotation", {"core:sample_count": 900, "lab:snr": np.float32(2)}), (80, "gain", [0.5, np.inf])]
    sink = FileSink(tmp_path / "a.sigmf-data", metadata={"description": "a test"})
    Flowgraph().connect(blocks.VectorSource(samples, rate=1e6, tags=tags), sink).run(frame=frame)
    sigmf.sigmffile.fromfile(sink.path).validate()
    source, seen = FileSource(sink.path), blocks.VectorSink()
    Flowgraph().connect(source, seen).run(frame=frame)
    np.testing.assert_array_equal(seen.data, samples)
    assert (source.rate, source.metadata["core:description"]) == (1e6, "a test")
    assert [(tag.offset, tag.key, tag.value) for tag in seen.received_tags] == [
        (0, "capture", {}),
        (5, "annotation", {"core:sample_count": 295, "lab:snr": 2}),
        (80, "gain", [0.5, None]),
    ]


def recording(folder, payload, fields=(), **sections):
    (folder / "a.sigmf-data").write_bytes(payload)
    content = {"global": {"core:datatype": "rf32_le", "core:version": "1.0.0", **dict(fields)}, **sections}
    (folder / "a.sigmf-meta").write_text(json.dumps(content))
    return folder / "a.sigmf-meta"


def test_an_annotation_follows_an_offset_and_a_change_of_rate(tmp_path):
    notes = [{"core:sample_start": 1040, "core:sample_count": 100}]
    path = recording(tmp_path, bytes(4000), {"core:sample_rate": 8, "core:offset": 1000}, annotations=notes)
    Flowgraph().connect(FileSource(path), blocks.Decimate(4), FileSink(tmp_path / "b.sigmf")).run()
    assert sigmf.sigmffile.fromfile(tmp_path / "b.sigmf").get_annotations() == [
        {"core:sample_start": 10, "core:sample_count": 25}
    ]


def test_bytes_that_are_not_samples_are_passed_over_in_a_sigmf_dataset(tmp_path):
    x = np.float32(X[:, 0])
    captures = [{"core:sample_start": start, "core:header_bytes": 3} for start in (0, 400)]
    payload = b"abc" + x[:400].tobytes() + b"def" + x[400:].tobytes() + b"z"
    path = recording(tmp_path, payload, {"core:trailing_bytes": 1, "core:dataset": "b.bin"}, captures=captures)
    shutil.move(tmp_path / "a.sigmf-data", tmp_path / "b.bin")
    np.testing.assert_array_equal(read_file(path)[0], x)


def test_faults_in_a_sigmf_recording_are_named(tmp_path):
    with pytest.warns(UserWarning, match="checksum"):
        read_file(recording(tmp_path, bytes(4000), {"core:sha512": "0" * 128}))
    for key, value in (("core:datatype", "cq7"), ("core:sample_rate", -1), ("core:num_channels", 0)):
        with pytest.raises(ValueError, match=f"a.sigmf-meta: .*{key}"):
            FileSource(recording(tmp_path, bytes(40), {key: value}))
    (tmp_path / "a.sigmf-meta").unlink()
    with pytest.raises(FileNotFoundError, match=r"a.sigmf-meta is missing"):
        FileSource(tmp_path / "a.sigmf-data")


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".npy", ".npz", ".f32", ".sigmf"])
def test_a_source_repeats_carries_on_and_can_be_copied(suffix, tmp_path):
    x = np.round(X[:, 0] * 2**10) / 2**10
    write_file(tmp_path / f"a{suffix}", x, 8000)
    source, sink = (
        copy.deepcopy(pickle.loads(pickle.dumps(FileSource(tmp_path / f"a{suffix}", repeat=True)))),
        blocks.VectorSink(),
    )
    graph = Flowgraph().connect(source, sink)
    for samples in (300, 401, 1799):
        graph.run(samples=samples, frame=97)
    np.testing.assert_array_equal(sink.data, np.resize(x, 2500))


def test_a_file_that_is_replaced_between_runs_is_not_spliced(tmp_path):
    write_file(path := tmp_path / "a.npy", X)
    with FileSource(path) as source:
        source(10)
    write_file(path, -X[:900])
    with pytest.raises(ValueError, match="has changed"):
        source(999)
    source.reset()
    np.testing.assert_array_equal(source(999), -X[:900])


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".npz", ".f64", ".sigmf", ".csv"])
def test_memory_does_not_grow_with_the_length_of_a_file(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr("corrflow.formats.tables.reader._KEPT_VALUES", 0)
    monkeypatch.setattr("corrflow.formats.tables.text._BATCH", 1 << 12)

    def peak(length):
        path = tmp_path / f"{length}{suffix}"
        tracemalloc.start()
        Flowgraph().connect(blocks.VectorSource(X[:, 0], 8000, repeat=True), FileSink(path)).run(length, frame=1000)
        Flowgraph().connect(FileSource(path), blocks.NullSink()).run()
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    length = 6000 if suffix == ".csv" else 16_000
    peak(10)
    # Holding the longer file would take eight more bytes for each further sample.
    assert peak(10 * length)[0] - peak(length)[0] < 4 * 9 * length
