"""A table gives the same samples however it was saved, and an unclear one gets a message that names the cause."""

import codecs
import csv
import gzip
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from corrflow.blocks import FileSink, FileSource, read_file, write_file
from corrflow.formats.tables import parser, reader, text
from corrflow.formats.tables.writer import write_table

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.array([[0.25, -1.5], [1234.5, 0.001], [-3.0, 4.75], [6.5, -2000.25]])
BODY = "0.25,-1.5\n1234.5,0.001\n-3,4.75\n6.5,-2000.25\n"
CLEAN = "x,d\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def table(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def each_line(content, change):
    return "".join(change(line) + "\n" for line in content.splitlines())


def quoted(content, delimiter):
    return each_line(content, lambda line: ",".join(f'"{cell}"' for cell in line.split(delimiter)))


SAME = {
    "clean": CLEAN,
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252 title": ("Prüfstand bei 20 °C\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end": CLEAN + "\x1a",
    "nul padding": CLEAN + "\0" * 9,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", "  "),
    "decimal commas in quotes": quoted(GERMAN, ";"),
    "a mark for each column": "x;d\n0.25;-1,5\n1234.5;0,001\n-3;4,75\n6.5;-2000,25\n",
    "thousands": GERMAN.replace("1234", "1.234").replace("2000", "2\u00a0000"),
    "thousands in quotes": CLEAN.replace("1234.5", '"1,234.5"'),
    "bars": CLEAN.replace(",", " | "),
    "aligned tabs": "x\td\n0.25\t\t-1.5\n1234.5\t0.001\n-3\t\t4.75\n6.5\t-2000.25\n",
    "sep line": "sep=;\n" + GERMAN,
    "quotes": quoted(CLEAN, ","),
    "padding": each_line(CLEAN, lambda line: f" {line.replace(',', ' , ')}\u00a0"),
    "trailing separators": each_line(CLEAN, lambda line: line + ",,"),
    "trailing separator on samples only": "x,d\n" + each_line(BODY, lambda line: line + ","),
    "trailing separator on one row": CLEAN.replace("4.75", "4.75,"),
    "empty first column": each_line(CLEAN, lambda line: "," + line),
    "titles": 'Run 7, 2024\n5" pipe,\nOperator,unknown\nGain,2\n,\n\n' + CLEAN,
    "units": "x,d\nmV,°C\n" + BODY,
    "units in brackets": "Bench, left\nx,d\n[furlong],[-]\n" + BODY,
    "comments": "# made by a logger\n" + CLEAN.replace("-3", "% a note, 3\n// another\n-3") + "# end\n",
    "remarks": CLEAN.replace("4.75", "4.75 # suspect"),
    "names in a comment": "# x d\n" + BODY.replace(",", " "),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n") + ",\n,\n",
    "two files joined": "\ufeff" + CLEAN.replace("-3", "\ufeffx,d\n-3"),
    "real minus signs": CLEAN.replace("-", "−"),
    "ledger negatives": CLEAN.replace("-1.5", "(1.5)").replace("-3", "3-"),
    "exponents": CLEAN.replace("0.25,", "+2.5D-01,").replace("0.001", "1E-3"),
    "numbers kept as text": CLEAN.replace("0.25,", "'0.25,").replace("4.75", '="4.75"'),
    "pandas row numbers": ",x,d\n" + "".join(f"{i},{line}\n" for i, line in enumerate(BODY.split())),
    "R row numbers": '"x" "d"\n' + "".join(f'"{i + 1}" {a} {b}\n' for i, (a, b) in enumerate(VALUES)),
    "sample numbers": "Sample No.,x,d\n" + "".join(f"{i + 1},{line}\n" for i, line in enumerate(BODY.split())),
}


@pytest.mark.parametrize("form", SAME)
def test_a_table_reads_the_same_however_it_was_saved(form, table):
    source = FileSource(table(SAME[form]))
    assert (source.names, source.rate, source.length, source.report()) == (("x", "d"), None, 4, {})
    np.testing.assert_array_equal(source(9), VALUES)


WARNED = {
    "footer": (CLEAN + "End of data\n", "from line 6 on"),
    "total row": (CLEAN + "Total,-1997\n", "from line 6 on"),
    "total under labels": ("n,x,d\n" + each_line(BODY, lambda line: "a," + line) + "Total,1,2\n", "left out"),
    "fence": ("```\n" + each_line(CLEAN, lambda line: "a," + line) + "```\n", "left out"),
    "text column": (
        "x\td\tnote\n" + each_line(BODY.replace(",", "\t"), lambda line: line + "\trun 2"),
        "no numbers are left out",
    ),
    "text over two lines": ("x,d,note\n" + each_line(BODY, lambda line: line + ',"a,\nb"'), "left out: 'note'"),
    "empty row": (CLEAN.replace("-3", ",\n-3"), "1 empty row skipped, the first at line 4"),
    "cut in a row": (CLEAN + "7.5", "truncated: line 6"),
    "cut in a number": (CLEAN + "7.5,1e-", "truncated: line 6"),
    "damaged first line": ("about 1.5,2.5\n" + BODY, "line 1 .* skipped"),
    "too many names": ("a,b,c\n" + BODY, "names no columns"),
}


@pytest.mark.parametrize("form", WARNED)
def test_what_is_left_out_is_warned_of(form, table):
    content, warning = WARNED[form]
    with pytest.warns(UserWarning, match=f"table.csv: .*{warning}"):
        np.testing.assert_array_equal(read_file(table(content))[0], VALUES)


REFUSED = {
    "": "is empty",
    "\n \n": "holds no samples",
    "x,d\n": "holds no samples",
    "<html>Not found</html>": "no row of numbers",
    CLEAN.replace("4.75", "4.7five"): "line 4, column 'd': '4.7five' is not a number",
    CLEAN.replace("4.75", "4_75"): "line 4, column 'd'",
    CLEAN.replace("0.25", "about 0.25", 1): "line 2, column 'x'",
    "x,d\nabout 0.5,0\n1,5\n2,8\n": "line 2, column 'x'",
    CLEAN.replace("-3", "\0\0-3"): "bytes that are not text",
    "x,d\nabout 0,7\n1,5\n2,8\n": "line 2, column 'x'",
    BODY.replace("0.25", "0.2S", 1): "line 1, column 0",
    "x,d\n1.5 V,2\n2.5 V,3\n": "line 2, column 'x': '1.5 V' is not a number",
    CLEAN.replace("-3,4.75", "-3"): "line 4 has 1 cell where 2",
    CLEAN.replace("0.25,-1.5", "0.25"): "line 2 has 1 cell where 2",
    CLEAN.replace("4.75", "4.75,8"): "line 4 has 3 cells",
    CLEAN.replace("-3", "Second run\n-3"): "line 4 .* text among the samples",
    GERMAN.replace("4,75", "4.75"): "line 4, column 'd': '4.75' does not fit the decimal comma",
    "x\td\n1,234\t5,678\n2,345\t6,789\n": "'1,234' could be a decimal mark or separate thousands",
    "0,05\n1,25\n-0,5\n": "one number with a decimal comma or two whole numbers",
    "x,d\n0,25,-1,5\n1,5,2,75\n": "both the delimiter and the decimal mark",
    "1," * 100 + "1\n" + "2," * 100 + "2\n": "if each row is a channel",
    "time,x\n12:00:00,1\n12:00:01,3\nnoon,2\n12:00:03,5\n": "line 4.*not a date or a time",
}


@pytest.mark.parametrize("content", REFUSED, ids=range(len(REFUSED)))
def test_an_unclear_table_is_refused_with_its_name_and_the_place(content, table):
    with pytest.raises(ValueError, match=f"table.csv: .*{REFUSED[content]}"):
        FileSource(table(content))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1,234\t5,678\n2,345\t6,789\n", {"decimal": ","}, [[1.234, 5.678], [2.345, 6.789]]),
        ("1,234\t5,678\n2,345\t6,789\n", {"decimal": "."}, [[1234, 5678], [2345, 6789]]),
        ("1,234;5,678\n2,345;6,789\n", {}, [[1.234, 5.678], [2.345, 6.789]]),
        ("0,05\n1,25\n", {"decimal": ","}, [0.05, 1.25]),
        ("0,05\n1,25\n", {"delimiter": ","}, [[0, 5], [1, 25]]),
        ("level\n0,05\n1,25\n3\n", {}, [0.05, 1.25, 3]),
        ("a,b\n12,5\n13,7\n", {}, [[12, 5], [13, 7]]),
        ("12,-5\n13,7\n", {}, [[12, -5], [13, 7]]),
        ("9,9\nx,d\n1.5,2\n", {"skip": 1}, [[1.5, 2]]),
        ("1.5,2,3\n4,5,6\n", {"transpose": True}, [[1.5, 4], [2, 5], [3, 6]]),
        (",0,1\n0,1.5,2\n1,3,4\n2,0,1\n", {}, [[1.5, 2], [3, 4], [0, 1]]),
        (" ".join(map(str, range(100))), {}, np.arange(100)),
        ("x,d\n1.5,oops\n2,3\n4,5\n", {"columns": "x"}, [1.5, 2, 4]),
    ],
)
def test_an_option_or_the_table_itself_settles_a_doubt(content, options, expected, table):
    np.testing.assert_array_equal(read_file(table(content), **options)[0], expected)


def test_pairs_of_whole_numbers_are_read_as_pairs_but_not_in_silence(table):
    with pytest.warns(UserWarning, match="decimal comma or two whole numbers"):
        assert read_file(table("12,5\n13,7\n"))[0].tolist() == [[12, 5], [13, 7]]


def test_a_guessed_code_page_is_named_and_can_be_set(table):
    path = table(("вход,d\n" + BODY).encode("cp1251"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        np.testing.assert_array_equal(read_file(path)[0], VALUES)
    np.testing.assert_array_equal(read_file(path, encoding="cp1251", columns="ВХОД")[0], VALUES[:, 0])


@pytest.mark.parametrize("cell", ["", "nan", "NA", "#N/A", "#DIV/0!", '""'])
@pytest.mark.parametrize(("value", "place"), [("0.25", (0, 0)), ("4.75", (2, 1))])
def test_an_empty_cell_is_a_reported_missing_sample(cell, value, place, table):
    with pytest.warns(UserWarning, match=f"1 missing sample.*line {place[0] + 2}"):
        source = FileSource(table(CLEAN.replace(value, cell, 1)))
    expected = VALUES.copy()
    expected[place] = np.nan
    np.testing.assert_array_equal(source(9), expected)
    assert source.report() == {"missing": 1}


@pytest.mark.parametrize(
    "content",
    [
        "I,Q\n1,2\n-0.5,-3\n",
        "q,i\n2,1\n-3,-0.5\n",
        "I (V),Q (V)\n1,2\n-0.5,-3\n",
        "I,Q\nlevel,level\n1,2\n-0.5,-3\n",
        "Re(z);Im(z)\n1;2\n-0,5;-3\n",
        "rxReal rxImag\n1 2\n-0.5 -3\n",
        "1+2i\n-0.5-3i\n",
        "z\n(1+2j)\n(-5e-1-3j)\n",
        "  1.0 + 2.0i\n -0.5 - 3.0i\n",
        "z;\n1+2i;\n-0,5-3i;\n",
    ],
)
def test_complex_samples_are_one_channel_in_any_spelling(content, table):
    assert read_file(table(content))[0].tolist() == [1 + 2j, -0.5 - 3j]


def test_pairs_and_columns_are_picked_by_name_or_by_the_files_own_index(table):
    path = table("time,x_I,x_Q,Gas Rate (l/s),I_d,Q_d\n0,1,2,3,4,5\n0.5,6,7,8,9,0\n")
    assert FileSource(path).names == ("x", "Gas Rate (l/s)", "d")

    def first(columns, **options):
        return read_file(path, columns=columns, **options)[0][0].tolist()

    assert first(None) == [1 + 2j, 3, 4 + 5j]
    assert first("D") == first([4, 5]) == first(["i_d", "q_d"]) == 4 + 5j
    assert first("gas_rate") == first(3) == first("3") == 3
    assert first(["X_q", 0]) == [2, 0]
    assert first(None, iq=False) == [1, 2, 3, 4, 5]
    assert first([3, 1], iq=True) == 3 + 1j
    for wrong in ("y", 6, -1):
        with pytest.raises(ValueError, match=r"no column .* 0 \(time\), 1 \(x_I\)"):
            first(wrong)


def test_columns_of_one_name_must_be_told_apart(table):
    path = table("v,v\n" + BODY)
    with pytest.raises(ValueError, match="could mean columns 0 and 1"):
        FileSource(path, columns="v")
    np.testing.assert_array_equal(read_file(path, columns=FileSource(path).names[1])[0], VALUES[:, 1])


@pytest.mark.parametrize(
    ("header", "stamp", "rate"),
    [
        ("Time,x", lambda k: f"{k / 44100:.6f}", 44100),
        ("t,x", lambda k: f"{k / 360:.3f}", 360),
        ("TIME (ms),x", lambda k: 4 * k, 250),
        ("time_us,x", lambda k: 125 * k, 8000),
        ("time,x\nµs,V", lambda k: 125 * k, 8000),
        ("Zeit [s],x", lambda k: repr(0.003 * k), 1 / 0.003),
        ("timestamp,x", lambda k: f"{1.7e9 + k / 1000:.3f}", 1000),
        ("when,x", lambda k: f"2024-02-29T10:{k // 600:02}:{k % 600 / 10:04.1f}Z", 10),
        ("'Elapsed time','x'", lambda k: f"'0:{k / 360:06.3f}'", 360),
        ("when,x", lambda k: f"{(23 + k // 60) % 24}:{k % 60:02}:00", 1 / 60),
        ("when,x", lambda k: f"{1 + k // 144:02}/02/2024 {k // 6 % 24:02}:{k % 6}0", 1 / 600),
    ],
)
def test_a_time_column_gives_the_rate_and_is_no_channel(header, stamp, rate, table):
    x = np.random.default_rng(0).standard_normal(1000)
    samples, found = read_file(table(header + "\n" + "".join(f"{stamp(k)},{v}\n" for k, v in enumerate(x))))
    assert found == pytest.approx(rate, rel=1e-13)
    np.testing.assert_array_equal(samples, x)


def test_a_rate_in_the_titles_is_taken(table):
    assert read_file(table("# Sample rate: 2.5 kHz\n" + CLEAN))[1] == 2500
    samples, rate = read_file(table("; Sample Rate 8000\n; Channels 1\n" + timed(np.arange(40) / 8000, NOISE[0])))
    assert (samples.tolist(), rate) == (NOISE[0].tolist(), 8000)


def timed(times, *columns):
    return "".join(" ".join(map(str, row)) + "\n" for row in zip(times, *columns, strict=True))


NOISE = np.random.default_rng(1).standard_normal((2, 40))


@pytest.mark.parametrize(
    ("times", "warning", "rate"),
    [
        (np.delete(np.arange(43), [9, 10, 11]) / 100, r"gap at line 11 \(0.04 s where 0.01 s", 100),
        (np.r_[0:20, 0:20] / 100, "out of order at line 22", 100),
        (np.arange(40) ** 3 / 1e4, "uneven steps", 1e4 / 39**2),
        (1.7e12 + np.arange(40), "cannot be in seconds", None),
        (45352 + np.arange(40) / 4, "count of days", 4),
        ([f"01/{1 + k % 12:02}/{2020 + k // 12}" for k in range(40)], "day or the month first", None),
    ],
)
def test_a_faulty_time_column_is_warned_of_and_loses_no_sample(times, warning, rate, table):
    with pytest.warns(UserWarning, match=warning):
        samples, found = read_file(table("time x\n" + timed(times, NOISE[0])))
    assert found == pytest.approx(rate)
    np.testing.assert_array_equal(samples, NOISE[0])


def test_a_temperature_called_t_and_a_step_input_stay_channels(table):
    assert FileSource(table("T x\n" + timed(*NOISE))).channels == 2
    assert FileSource(table(timed([0.0] * 9 + [1.0] * 31, *NOISE))).channels == 3


def test_a_ramp_with_no_header_is_never_dropped_or_kept_in_silence(table):
    ramp = np.arange(40) / 8
    with pytest.warns(UserWarning, match="read as a signal"):
        assert FileSource(table(timed(ramp, NOISE[0]))).channels == 2
    samples, rate = read_file(table(timed(ramp, NOISE[0])), time=0)
    assert (samples.tolist(), rate) == (NOISE[0].tolist(), 8)
    with pytest.warns(UserWarning, match="taken as the time"):
        assert FileSource(table(timed(ramp, *NOISE))).channels == 2
    assert FileSource(table(timed(ramp, *NOISE)), time=False).channels == 3


def test_the_public_tables_match_numpy(data):
    path = data / "foetal_ecg" / "foetal_ecg.dat"
    with pytest.warns(UserWarning) as caught:
        samples, rate = read_file(path)
    assert rate == 250 and "gap at line 169" in str(caught[0].message)
    np.testing.assert_array_equal(samples, np.loadtxt(path)[:, 1:])
    np.testing.assert_array_equal(read_file(path := data / "plants" / "dryer.dat")[0], np.loadtxt(path))
    path = data / "amplifier" / "train_input.csv"
    np.testing.assert_array_equal(read_file(path)[0], np.loadtxt(path, delimiter=",", skiprows=1) @ [1, 1j])


@pytest.mark.parametrize("form", SAME)
def test_the_result_does_not_depend_on_where_the_text_is_cut_into_batches(form, table, monkeypatch):
    monkeypatch.setattr(text, "_BATCH", 20)
    monkeypatch.setattr(reader, "_KEPT_VALUES", 0)
    with FileSource(table(SAME[form])) as source:
        start = source(3)
    np.testing.assert_array_equal(np.vstack([start, source(9)]), VALUES)


@pytest.mark.parametrize("form", ["clean", "decimal commas", "crlf", "quotes", "trailing separator on samples only"])
def test_a_clean_table_is_not_read_cell_by_cell(form, table, monkeypatch):
    monkeypatch.delattr(parser.Parser, "_by_cell")
    np.testing.assert_array_equal(read_file(table(SAME[form]))[0], VALUES)


def test_a_complex_cell_or_a_fault_far_down_is_found_before_any_sample(table):
    rows = "0.123456789\n" * 50_000
    samples = read_file(table(rows + "2i\n"))[0]
    assert (samples[0], samples[-1]) == (0.123456789, 2j)
    with pytest.raises(ValueError, match="line 50001"):
        FileSource(table(rows + "2x\n1\n"))


def test_sizes_past_the_limits_are_refused(table):
    with pytest.raises(ValueError, match="line 6 is longer than the limit"):
        FileSource(table(CLEAN + "1" * (text.LONGEST_LINE + 1)))
    with pytest.raises(ValueError, match="line 1 has more values than the limit of 1024 channels"):
        FileSource(table(("1.5," * 100_000 + "\n") * 2))
    with pytest.raises(ValueError, match="1025 channels, above the limit of 1024"):
        FileSource(table(("1.5," * 1025 + "\n") * 2), transpose=False)


@pytest.mark.filterwarnings("ignore:.*missing sample")
@given(st.data(), st.sampled_from(["f4", "f8", "c8", "c16"]), st.sampled_from([".csv", ".tsv", ".txt"]))
def test_any_floats_survive_a_round_trip_exactly(source, dtype, suffix):
    samples = source.draw(arrays(dtype, st.sampled_from([(1,), (5,), (1, 2), (6, 3)])))
    with tempfile.TemporaryDirectory() as folder:
        write_file(path := Path(folder, "a" + suffix), samples)
        back = read_file(path)[0]
    np.testing.assert_array_equal(back.real, samples.real)
    np.testing.assert_array_equal(back.imag, samples.imag)


def test_a_written_time_column_keeps_the_rate(tmp_path):
    sink = FileSink(tmp_path / "a.csv", rate=44100, time=True, names=["in", "out"])
    sink(NOISE.T[:9] + 1j)
    sink(NOISE.T[9:] + 1j)
    source = FileSource(sink.path)
    assert (source.rate, source.names, source.time_column) == (44100, ("in", "out"), "time")
    np.testing.assert_array_equal(source(99), NOISE.T + 1j)


def test_column_names_stay_text_in_a_spreadsheet_and_come_back(tmp_path):
    risky = ["=1+1", "+x", "-15 dB", "@a", "007", "1e3", "2024-01-02", "TRUE", "MAR1", "'a"]
    plain = ["σ", "a,b", 'say "x"', "a;=b", "2nd", "mark"]
    write_file(tmp_path / "a.csv", np.ones((20, 16)), names=risky + plain)
    with open(tmp_path / "a.csv", encoding="utf-8", newline="") as file:
        assert next(csv.reader(file)) == [f"'{name}" for name in risky] + plain
    assert FileSource(tmp_path / "a.csv").names == (*risky, *plain)


def test_write_table_takes_text_complex_and_short_columns(tmp_path):
    write_table(tmp_path / "a.csv", {"=name": ["=cmd()", "a,b"], "w": np.array([0.1 - 2j, 3]), "n": [-1]})
    with open(tmp_path / "a.csv", newline="") as file:
        assert list(csv.reader(file)) == [
            ["'=name", "w_I", "w_Q", "n"],
            ["'=cmd()", "0.1", "-2.0", "-1"],
            ["a,b", "3.0", "0.0", ""],
        ]
