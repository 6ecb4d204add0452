"""No console can make a command fail or lose its files, and every command takes the reading options."""

import errno
import io
import json
import logging
import sys

import numpy as np
import pytest

from corrflow.cli import blocks as blocks_command
from corrflow.cli.main import COMMANDS, main


def console(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    return stream.buffer


@pytest.mark.parametrize("command", COMMANDS)
def test_help_prints_on_a_console_with_only_ascii(command, monkeypatch):
    printed = console(monkeypatch, "ascii")
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"corrflow {command}".encode() in printed.getvalue()


def test_what_a_console_lacks_is_spelled_out(monkeypatch):
    printed = console(monkeypatch, "cp1252")
    monkeypatch.setattr(blocks_command, "main", lambda _: print("σ = −3°, é, я, \udcff"))
    assert main(["blocks"]) == 0
    assert printed.getvalue().decode("cp1252").strip() == r"sigma = -3°, é, \u044f, \udcff"


@pytest.mark.parametrize(("number", "code"), [(errno.EPIPE, 0), (errno.ENOSPC, 2)])
def test_a_command_finishes_its_files_though_nothing_can_be_printed(number, code, monkeypatch, tmp_path, capsys):
    class Broken(io.StringIO):
        def write(self, text):
            raise OSError(number, "it cannot be written")

    def command(_):
        print("a result")
        (tmp_path / "out").touch()

    monkeypatch.setattr(blocks_command, "main", command)
    monkeypatch.setattr(sys, "stdout", Broken())
    assert main(["blocks"]) == code and (tmp_path / "out").exists()
    assert ("cannot print the results" in capsys.readouterr().err) == bool(code)


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told_what_is_being_compiled(terminal, monkeypatch, capsys):
    monkeypatch.setattr(blocks_command, "main", lambda _: logging.getLogger("corrflow.compiling").info("compiling f"))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    main(["blocks"])
    assert capsys.readouterr().err == "corrflow: compiling f\n" * terminal


def test_resampling_reaches_a_command(tmp_path, capsys):
    x = np.random.default_rng(0).standard_normal(500)
    x[::7] = np.roll(x, 1)[::7]
    rows = np.column_stack([np.arange(500) / 100, x, 2 * x])[(np.arange(500) % 7 > 0) | (np.arange(500) == 0)]
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="time,input,output", comments="")
    assert main(["identify", str(tmp_path / "a.csv"), "--taps=2", "--resample=hold", "--rate=100", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["samples"], result["rate"]) == (500, 100)
