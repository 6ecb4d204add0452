import json

import pytest

from corrflow.cli.main import main
from corrflow.flowgraphs.paper import lab


def paper(folder, *options):
    return main(["paper", "--out", str(folder), "--workers", "1", *options])


def test_only_makes_one_figure_and_keeps_the_earlier_ones_on_the_page(tmp_path, capsys):
    assert paper(tmp_path, "--only", "cost-surface") == 0
    assert "1 of 1 claims hold" in capsys.readouterr().out
    assert paper(tmp_path, "--quick", "--only", "sigma", "--json") == 0
    assert json.loads(capsys.readouterr().out)["figures"]["sigma"]["runs"] == 20
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["cost-surface.png", "sigma.png"]
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert page.index("cost-surface.png") < page.index("Not at the paper's run counts") < page.index("sigma.png")


def test_an_interrupted_command_resumes_with_the_same_table(tmp_path, monkeypatch, capsys):
    options, scenario, built = ["--only", "sigma", "--runs", "8"], lab.SCENARIOS["sysid"], []

    def counted(**settings):
        built.append(settings["seed"])
        if len(built) == 6:
            raise KeyboardInterrupt
        return scenario(**settings)

    assert paper(tmp_path / "whole", *options) == 0
    monkeypatch.setitem(lab.SCENARIOS, "sysid", counted)
    assert paper(tmp_path / "parts", *options) == 130
    assert "repeat the command" in capsys.readouterr().err
    assert paper(tmp_path / "parts", *options) == 0
    assert len(built) == 6 + 1 + 3  # Up to the interruption, the first run again as a check, and the rest.
    assert (tmp_path / "parts/sigma.csv").read_bytes() == (tmp_path / "whole/sigma.csv").read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--only", "sigmas"], "choose from cost-surface"), (["--runs", "1"], "runs"), (["--workers", "0"], "workers")],
)
def test_a_bad_option_is_refused_before_anything_is_written(tmp_path, capsys, options, message):
    assert paper(tmp_path / "out", *options) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("mine", "out"), [("results.json", "."), ("index.html", "."), ("notes", "notes")])
def test_a_users_own_file_is_not_overwritten(tmp_path, capsys, mine, out):
    (tmp_path / mine).write_text("{}")
    assert paper(tmp_path / out, "--only", "cost-surface") == 2
    assert mine in capsys.readouterr().err
    assert (tmp_path / mine).read_text() == "{}"
