"""Tables as oscilloscopes, loggers and simulators write them, and what their times mean."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corrflow.blocks import FileSource, VectorSink, read_file, write_file
from corrflow.formats.tables import parser, reader, text
from corrflow.runtime import Flowgraph

pytestmark = pytest.mark.filterwarnings("error")

X = np.round(np.random.default_rng(0).standard_normal((60, 2)), 4)
T = [f"{(k - 10) / 5000:.6f}" for k in range(60)]


def rows(pattern, *extra):
    """A line for each sample, from its number k, its time t, its values a and b, and the next of `extra`."""
    notes = [*extra[:-1], *extra[-1:] * 60] or [""] * 60
    return "".join(pattern.format(k=k, t=T[k], a=a, b=b, n=notes[k]) + "\n" for k, (a, b) in enumerate(X))


def labview(columns, body, comment="Comment"):
    return (
        "LabVIEW Measurement,\nWriter_Version,2\nDate,2026/03/02\nTime,10:00:00.25\n***End_of_Header***,\n,\n"
        + "".join(
            "Channels,2,,\nSamples,30,30,\nDate,2026/03/02,2026/03/02,\nY_Unit_Label,Volts,Volts,\nX0,0.0E+0,0.0E+0,\n"
            f"Delta_X,2.000000E-4,2.000000E-4,\n***End_of_Header***,,,\n{columns},{comment}\n{part},\n"
            for part in body
        ).removesuffix(",\n")
    )


def halves(body):
    lines = body.splitlines(keepends=True)
    return "".join(lines[:30]), "".join(lines[30:])


NOTES = ["Record Length,6.000000e+01", "Sample Interval,2.000000e-04", ",", "Source,{}", "Yzero,0.0", ","]
FORMS = {
    "start and increment": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2.0e-03,2.000000e-04,\n"
    + rows("{k},{a},{b},"),
    "a column added": "X,CH1,Start,Increment,CH2\nSequence,Volt,-2e-03,2e-04,Volt\n" + rows("{k},{a},,,{b}"),
    "no sequence": "X,CH1,CH2,Start,Increment\n,Volt,Volt,-2.0e-03,2.0e-04\n" + rows(",{a},{b}"),
    "settings among the names": "CH1,CH2,t0 =-2.0e-03, tInc = 2.0e-04,\n" + rows("{a},{b},,,"),
    "x in seconds": "X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{t},{a},{b},"),
    "bare x": "X,CH1,CH2\n" + rows("{t},{a},{b}"),
    "x-axis": "x-axis,CH1,CH2\nsecond,Volt,Volt\n" + rows("{t},{a},{b}"),
    "settings above": "Model,MSO\nHorizontal Units,us\nSample Interval,2E-004\nPoints,60\nLabel,,\nTIME,CH1,CH2\n"
    + rows("{t},{a},{b}"),
    "step with a unit": "Record Length,Analog:60\nSample Interval,CH1:200us CH2:200us\nCH1,CH2\n" + rows("{a},{b}"),
    "rate with a unit": "Sampling rate,5,kS/s\nCH1,CH2\n" + rows("{a},{b}"),
    "step in a comment": "# dt = 0.2 ms\nCH1,CH2\n" + rows("{a},{b}"),
    "unit of the axis": "Time unit,ms\nIncrement,0.2\nCH1,CH2\n" + rows("{a},{b}"),
    "settings name the unit": "Sample Rate,5000\nTime,CH1,CH2\n" + rows("{k},{a},{b}"),
    "notes beside each channel": "".join(
        f"{one.format('CH1')},,{t},{a},,{one.format('CH2')},,{t},{b},\n"
        for one, t, (a, b) in zip(NOTES + NOTES[-1:] * 60, T, X, strict=False)
    ),
    "notes on the right": "Time,CH1,CH2\n" + rows("{t},{a},{b}{n}", ",,Probe,10", ",,Coupling,DC", ",,Scale,0.5", ""),
    "labview": labview("X_Value,CH1,CH2", [rows(",{a},{b}")]),
    "labview with a remark": labview("X_Value,CH1,CH2", [rows("{t},{a},{b}{n}", ",warm", "")]),
    "labview in segments": labview("X_Value,CH1,CH2", halves(rows(",{a},{b}"))),
    "labview with two times": labview("X_Value,CH1,X_Value,CH2", [rows("{t},{a},{t},{b}")]),
}
SAVED = {
    "as it is": str.encode,
    "semicolons": lambda content: content.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
    "tabs": lambda content: content.replace(",", "\t").encode("utf-16"),
    "tabs and commas": lambda content: content.replace(",", "\t").replace(".", ",").replace("\n", "\r").encode(),
    "quotes": lambda content: re.sub(r"[^,\n]+", r'"\g<0>"', content).encode(),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("form", FORMS)
def test_an_instruments_table_gives_its_channels_and_rate_however_it_is_saved(form, saved, tmp_path):
    (tmp_path / "a.csv").write_bytes(SAVED[saved](FORMS[form]))
    source = FileSource(tmp_path / "a.csv")
    assert (source.names, source.rate) == (("CH1", "CH2"), 5000)
    np.testing.assert_array_equal(source(999), X)


@pytest.mark.parametrize("form", ["labview", "no sequence", "settings among the names"])
def test_empty_columns_do_not_make_a_table_slow(form, tmp_path, monkeypatch):
    monkeypatch.delattr(parser.Parser, "_by_cell")
    (tmp_path / "a.csv").write_text(FORMS[form])
    np.testing.assert_array_equal(read_file(tmp_path / "a.csv")[0], X)


def test_the_real_exports(data):
    def read(name):
        source = FileSource(data / "instruments" / name)
        return source.names, source.rate, source(9999)

    names, rate, samples = read("rigol_ds2072a.csv")
    assert (names, rate, samples.shape, samples[-1].tolist()) == (("CH1", "CH2"), 200e3, (1400, 2), [0.304, 0.312])
    _, rate, samples = read("rigol_ds1102e.csv")
    assert (rate, samples.shape, samples[0]) == (50e6, (600,), 4.4)
    _, rate, samples = read("rigol_ds1102d.csv")
    assert (rate, samples.shape, samples[0].tolist()) == (pytest.approx(100e3, rel=2e-3), (1024, 2), [8.08, 8.4])
    _, rate, samples = read("labview_short.lvm")
    assert (rate, samples.shape, samples[0].tolist()) == (25600, (10, 2), [0.914018, 1.204792])
    with pytest.warns(UserWarning) as caught:
        _, _, samples = read("labview_comments.lvm")
    assert any("uneven steps" in str(warning.message) for warning in caught)
    assert (samples.shape, samples[-1].tolist()) == ((9, 3), [1.717152, 5.407475, 89.8217])


def test_settings_that_disagree_or_are_not_of_time_give_no_rate_in_silence(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Sample Rate,8000\nTime (s),CH1,CH2\n" + rows("{t},{a},{b}"))
    with pytest.warns(UserWarning, match="gives 5000 Hz, but its settings say 8000"):
        FileSource(path)
    path.write_text("2.500000E-4".join(FORMS["labview in segments"].rsplit("2.000000E-4", 2)))
    with pytest.raises(ValueError, match="changes the rate from 5000 to 4000"):
        FileSource(path)
    path.write_text("Sample interval,10\nCH1,CH2\n" + rows("{a},{b}"))
    with pytest.warns(UserWarning, match="step of 10 names no unit"):
        FileSource(path)
    for title in ("Horizontal Units,Hz\nIncrement,12.5", "Heart rate,72"):
        path.write_text(f"{title}\nCH1,CH2\n" + rows("{a},{b}"))
        assert FileSource(path).rate is None


def table(folder, times, *columns, header="time,x"):
    np.savetxt(folder / "a.csv", np.column_stack([times, *columns]), "%.12g", ",", header=header, comments="")
    return folder / "a.csv"


def test_a_named_first_column_that_rises_evenly_is_the_time_unless_it_is_named_as_a_signal(tmp_path):
    with pytest.warns(UserWarning, match="taken as the time"):
        assert FileSource(table(tmp_path, np.arange(60) / 50, X, header="Messpunkt,u,y"), columns="y").rate == 50
    for header in ("input,a,b", "Position (mm),a,b"):
        with pytest.warns(UserWarning, match="read as a signal"):
            assert FileSource(table(tmp_path, np.arange(60) / 50, X, header=header)).channels == 3


def test_whole_numbers_with_no_unit_are_not_taken_for_seconds_in_silence(tmp_path):
    path = table(tmp_path, 10 * np.arange(60), X, header="TIME,input,output")
    with pytest.warns(UserWarning, match=r"read as seconds.*--time-unit ms"):
        assert FileSource(path).rate == 0.1
    assert FileSource(path, time_unit="ms").rate == FileSource(path, rate=100).rate == 100
    assert FileSource(table(tmp_path, 1.7e9 + np.arange(60), X[:, 0])).rate == 1
    np.savez(tmp_path / "a.npz", time=1.7e12 + 4 * np.arange(60), x=X[:, 0])
    assert FileSource(tmp_path / "a.npz", time_unit="ms").rate == 250
    with pytest.raises(ValueError, match="time_unit must be"):
        FileSource(path, time_unit="fortnight")


STEPS = {
    "once": np.r_[np.full(900, 5e-6), np.full(600, 2e-6)],
    "once, by 1%": np.r_[np.full(900, 5e-6), np.full(600, 5.05e-6)],
    "slowly": np.linspace(5e-6, 5.5e-6, 1500),
    "and back": 5e-6 * (1 + 0.05 * np.sin(np.arange(1500) / 30)),
    "at random": np.random.default_rng(0).uniform(3e-6, 7e-6, 1500),
}


@pytest.mark.parametrize("name", ["time", "t"])
@pytest.mark.parametrize("steps", STEPS.values(), ids=STEPS)
def test_uneven_steps_get_a_warning_and_resampling_gives_a_clean_sine(steps, name, tmp_path):
    times = np.cumsum(steps)
    path = table(tmp_path, times, np.sin(2e3 * np.pi * times), header=f"{name},V(in)")
    with pytest.warns(UserWarning, match="uneven steps.*--resample"):
        FileSource(path)
    samples, rate = read_file(path, resample="linear", rate=1e5)
    assert (rate, len(samples)) == (1e5, int((times[-1] - times[0]) * 1e5 + 1e-6) + 1)
    np.testing.assert_allclose(samples, np.sin(2e3 * np.pi * (times[0] + np.arange(len(samples)) / 1e5)), atol=3e-4)


@given(st.floats(0.002, 0.3), st.integers(20, 3000), st.sampled_from(["rounded", "single", "jitter"]))
def test_rounding_and_jitter_are_not_uneven(tmp_path_factory, step, length, fault):
    times = step * np.arange(length)
    jitter = np.random.default_rng(length).uniform(-0.1, 0.1, length) * step
    times = {"rounded": np.round(times, 3), "single": np.float32(times), "jitter": times + jitter}[fault]
    path = table(tmp_path_factory.mktemp("even"), times, np.ones(length))
    assert FileSource(path).rate == pytest.approx(1 / step, rel=0.03)


def test_holding_rebuilds_a_logic_analysers_lines(tmp_path):
    lines = np.repeat(np.random.default_rng(0).integers(0, 2, (200, 2)), np.arange(200) % 7 + 1, axis=0)
    changes = np.r_[0, np.flatnonzero(np.diff(lines, axis=0).any(axis=1)) + 1]
    path = table(tmp_path, 0.7 + changes * 1e-5, lines[changes], header="Time [s],D0,D1")
    with pytest.warns(UserWarning, match="uneven steps.*'hold'"):
        FileSource(path)
    np.testing.assert_array_equal(read_file(path, resample="hold", rate=1e5)[0], lines[: changes[-1] + 1])


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
@pytest.mark.parametrize("method", ["linear", "hold"])
def test_resampling_matches_numpy_in_any_batches_and_runs(method, suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BATCH", 200)
    monkeypatch.setattr(reader, "_KEPT_VALUES", 0)
    monkeypatch.setattr("corrflow.formats.reader._CHUNK_VALUES", 1)
    rng = np.random.default_rng(1)
    times, z = np.cumsum(rng.integers(0, 40, 600)), np.round(rng.standard_normal((600, 2)), 3)
    table(tmp_path, times, z, header="time_ms,I,Q")
    np.savez(tmp_path / "a.npz", time_ms=times, z=z @ [1, 1j])
    graph = Flowgraph().connect(FileSource(tmp_path / f"a{suffix}", resample=method, rate=250), sink := VectorSink())
    graph.run(1001, frame=7)
    graph.run()
    grid, z = np.arange(times[0], times[-1] + 1, 4), z @ [1, 1j]
    expected = np.interp(grid, times, z) if method == "linear" else z[np.searchsorted(times, grid, "right") - 1]
    np.testing.assert_allclose(sink.data, expected, atol=1e-9)


def test_dates_a_column_with_no_name_and_a_file_with_only_a_rate_are_resampled(tmp_path):
    (tmp_path / "a.txt").write_text("when,x\n12:00:00,1\n12:00:01,2\n12:00:04,8\n")
    assert read_file(tmp_path / "a.txt", resample="linear", rate=1)[0].tolist() == [1, 2, 4, 6, 8]
    times = np.arange(9) ** 2 / 100
    with pytest.warns(UserWarning, match="only rises"):
        FileSource(path := table(tmp_path, times, -times, header=""))
    np.testing.assert_allclose(read_file(path, resample="linear", rate=100)[0], -np.arange(65) / 100)
    write_file(tmp_path / "a.wav", [0, 0.5, 1], 4)
    assert read_file(tmp_path / "a.wav", resample="linear", rate=8)[0].tolist() == [0, 0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([0, 0.1, 0.3], {"resample": "hold"}, "needs the rate.*--rate"),
        ([0, 0.3, 0.1], {"resample": "hold", "rate": 10}, "steps back"),
        ([0, np.nan, 0.1], {"resample": "hold", "rate": 10}, "lacks a time"),
        ([0, 0.1, 0.3], {"resample": "hold", "rate": 1e15}, "lower the rate"),
        ([0, 0.1, 0.3], {"resample": "cubic", "rate": 10}, "'linear' or 'hold'"),
    ],
)
def test_resampling_that_cannot_be_done_is_refused(times, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        FileSource(table(tmp_path, times, [1, 2, 3]), **options)


@pytest.mark.parametrize("delimiter", ",\t")
def test_a_stated_rate_with_thousands_marks_is_read_or_doubted(delimiter, tmp_path):
    path, body = tmp_path / "a.csv", rows("{a}" + delimiter + "{b}")
    for text_of_rate, rate in (("48 000 Hz", 48e3), ("1,250,000 Hz", 1.25e6), ("2.000.000", 2e6)):
        path.write_text(f"Sample rate: {text_of_rate}\n{body}")
        assert read_file(path)[1] == rate
    for text_of_rate in ("44.100 Hz", "48,000 Hz"):
        path.write_text(f"Sample rate: {text_of_rate}\n{body}")
        with pytest.warns(UserWarning, match="could be decimal or separate thousands"):
            assert read_file(path)[1] is None
        assert read_file(path, rate=5)[1] == 5


def test_channels_with_steps_of_their_own_get_a_warning(tmp_path):
    (path := tmp_path / "a.lvm").write_text("Delta_X,0.001,0.002,\nX_Value,a,b,Comment\n" + rows(",{a},{b}"))
    with pytest.warns(UserWarning, match="channels differ in 'Delta_X'"):
        assert read_file(path)[1] == 1000


@pytest.mark.parametrize("step", [8e-7, 8e-8])
def test_times_with_too_few_digits_are_even_if_they_agree_with_the_stated_step(step, tmp_path):
    path, times = tmp_path / "a.csv", -2 + step * np.arange(600)
    path.write_text(f"Sample Interval,{step}\nTIME,CH1\n" + "".join(f"{t:.6e},0.5\n" for t in times))
    assert read_file(path)[1] == pytest.approx(1 / step, rel=1e-12)
    times[300:] += 1e-5
    path.write_text(f"Sample Interval,{step}\nTIME,CH1\n" + "".join(f"{t:.6e},0.5\n" for t in times))
    with pytest.warns(UserWarning, match="uneven"):
        read_file(path)


def test_times_named_for_their_plots_and_a_column_of_labels_are_no_channels(tmp_path):
    for content in (
        "Time - Plot 0,Amplitude - Plot 0,Time - Plot 1,Amplitude - Plot 1\n" + rows("{t},{a},{t},{b}"),
        '"TraceName","CH1","CH2"\n"SampleRate",5000,5000\n"VUnit","V","V"\n' + rows(",{a},{b}"),
    ):
        (tmp_path / "a.csv").write_text(content)
        samples, rate = read_file(tmp_path / "a.csv")
        assert (samples.tolist(), rate) == (X.tolist(), 5000)


def test_row_numbers_that_jump_and_channels_with_times_of_their_own_get_a_warning(tmp_path):
    (path := tmp_path / "a.csv").write_text("Sample,CH1\n" + "".join(f"{k + 9 * (k > 30)},0.5\n" for k in range(60)))
    with pytest.warns(UserWarning, match="row numbers jump at line 33"):
        assert FileSource(path).report() == {"gaps": 1}
    path.write_text("Time (ms),CH1,Time (ms),CH2\n" + "".join(f"{k},0.5,{k + 7},0.25\n" for k in range(60)))
    with pytest.warns(UserWarning, match="times in column 2 differ"):
        assert FileSource(path).names == ("CH1", "CH2")


@pytest.mark.parametrize("title", ["fs=100,200 samples", "Sample Interval,0.01,0", "# fs: 44.100 Hz\n# dt: 0.01"])
def test_other_numbers_beside_a_clear_rate_raise_no_doubt(title, tmp_path):
    (tmp_path / "a.csv").write_text(f"{title}\nx,y\n" + rows("{a},{b}"))
    assert read_file(tmp_path / "a.csv")[1] == 100
