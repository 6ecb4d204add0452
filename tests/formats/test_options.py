"""The commands' reading options reach the file source."""

import argparse

from corrflow.blocks import read_file
from corrflow.cli.reading import add_reading_arguments, column_list, reading_options


def options(*words):
    add_reading_arguments(parser := argparse.ArgumentParser())
    return reading_options(parser.parse_args(words))


def test_only_the_options_that_are_given_are_passed_on():
    assert options() == {}
    assert options("--resample=hold", "--time-unit=ms") == {"resample": "hold", "time_unit": "ms"}
    assert options("--no-time", "--no-iq", "--transpose") == {"time": False, "iq": False, "transpose": True}


def test_the_options_settle_a_table_and_a_raw_file(tmp_path):
    (tmp_path / "a.txt").write_text("7\t7\t7\n0\t1,234\t2\n0,500\t3\t4\n")
    given = options("--skip-lines=1", "--delimiter=tab", "--decimal=,", "--time=0", "--iq", "--encoding=ascii")
    samples, rate = read_file(tmp_path / "a.txt", **given)
    assert (samples.tolist(), rate) == ([1.234 + 2j, 3 + 4j], 2)
    (tmp_path / "a.bin").write_bytes(bytes([64, 192]))
    samples, rate = read_file(tmp_path / "a.bin", **options("--raw=i8", "--channels=2", "--rate=1e3"))
    assert (samples.tolist(), rate) == ([[0.5, -0.5]], 1000)


def test_a_list_of_columns_takes_names_and_ranges():
    assert column_list("0, 5-7,chest-left") == ["0", "5", "6", "7", "chest-left"]
