import inspect
import json
from pathlib import Path

import pytest

from corrflow import blocks
from corrflow.cli.main import main
from corrflow.runtime import Block

NAMES = {n for n in blocks.__all__ if inspect.isclass(kind := getattr(blocks, n)) and issubclass(kind, Block)}


@pytest.fixture
def show(capsys):
    def show(*words):
        assert main(["blocks", *words]) == 0
        return capsys.readouterr().out

    return show


def test_the_list_has_every_block(show):
    assert NAMES.issubset(line.split()[0] for line in show().splitlines() if line.startswith("  "))


def test_every_entry_has_a_sentence_its_ports_an_example_and_documented_parameters(show):
    entries = json.loads(show("--json"))["blocks"]
    assert {entry["name"] for entry in entries} == NAMES | {"Apply", "Subgraph"}
    for entry in entries:
        assert entry["summary"].endswith("."), entry["name"]
        assert entry["ports"] or entry["name"] == "SampleBlock", entry["name"]
        assert ">>>" in entry["example"], entry["name"]
        assert all(parameter["doc"] for parameter in entry["parameters"]), entry["name"]


def test_an_entry_joins_the_docstring_to_the_declarations(show):
    text = " ".join(show("cmcc").split())
    for part in ("CMCC(taps=1, step='auto'", "exp(−|e|²/2σ²)", blocks.CMCC.sigma.doc, "(above 0, or 'auto')"):
        assert part in text
    assert json.loads(show("Delay", "--json"))["tables"] == {"Args": [["n", "samples of delay."]]}


def test_a_wrong_name_suggests_the_right_ones(capsys):
    assert main(["blocks", "spectrum"]) == 2
    assert "SpectrumScope" in capsys.readouterr().err


def test_the_reference_page_is_current(show):
    page = Path(__file__).parents[2] / "docs" / "blocks.md"
    assert page.read_text(encoding="utf-8") == show("--markdown"), "run: corrflow blocks --markdown > docs/blocks.md"
