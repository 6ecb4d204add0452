import csv
import html
import json

import numpy as np
import pytest

from corrflow import flowgraphs
from corrflow.dsp import noise
from corrflow.flowgraphs.paper import beams, identification, lab, matching, steady
from corrflow.flowgraphs.paper.learning import baselines
from corrflow.flowgraphs.paper.reproduce import EXPERIMENTS
from corrflow.flowgraphs.paper.verdicts import above, level_db
from corrflow.flowgraphs.paper.verdicts import claim as make_claim
from corrflow.workbench.montecarlo import Statistics


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    """Every figure from two runs, which settles only the claims that hold by a wide margin."""
    folder = tmp_path_factory.mktemp("paper")
    return folder, flowgraphs.reproduce_paper(folder, runs=2, workers=1)


def table(folder, name):
    with open(folder / f"{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def verdict(result, words):
    (claim,) = [claim for claim in result["claims"] if words in claim["statement"]]
    return claim["holds"]


def make_lab(folder, runs):
    return lab.Lab(folder, runs, 0, False, {"workers": 1})


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_has_a_figure_a_table_and_its_claims_on_the_page(paper, name):
    folder, results = paper
    page = (folder / "index.html").read_text(encoding="utf-8")
    assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert len(table(folder, name)) >= 10
    assert f'src="{name}.png"' in page
    assert results[name]["claims"]
    for claim in results[name]["claims"]:
        assert html.escape(claim["statement"]) in page
        assert html.escape(claim["measured"])[1:] in page


def test_a_finished_folder_holds_the_results_and_no_checkpoints(paper):
    folder, results = paper
    assert json.loads((folder / "results.json").read_text(encoding="utf-8"))["figures"] == results
    assert not (folder / "checkpoints").exists()


def test_the_cost_surface_is_the_gaussian_kernel(paper):
    x, y, kernel = np.array([list(row.values()) for row in table(paper[0], "cost-surface")], float).T
    np.testing.assert_allclose(kernel, np.exp(-((x - y) ** 2) / 2) / np.sqrt(2 * np.pi), atol=1e-3)


def test_the_operation_counts_are_the_papers(paper):
    counts = {row["filter"]: int(row["operations"]) for row in table(paper[0], "complexity") if row["M"] == "7"}
    assert counts == {"CLMS": 134, "CAP": 176, "CRLS": 954, "CMCC": 143}


def test_the_alpha_gamma_surface_is_whole(paper):
    rows = table(paper[0], "alpha-gamma")
    assert len({(row["alpha"], row["gamma"]) for row in rows}) == 36
    assert np.isfinite(np.array([list(row.values()) for row in rows], float)).all()


def test_few_runs_refute_a_far_miss_and_leave_a_close_claim_open(tmp_path):
    result = flowgraphs.reproduce_paper(tmp_path, "theory-step", runs=20, workers=1)["theory-step"]
    assert verdict(result, "in Laplace noise") is False and verdict(result, "score formula") is None
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert page.count(">does not hold<") == 1 and ">inconclusive<" in page


@pytest.mark.parametrize("statistic", ["mean", "median", "std"])
def test_a_verdict_from_twenty_runs_is_seldom_wrong_and_a_wide_margin_is_settled(statistic):
    truth = 10 * np.log10({"mean": 8, "median": 7.669, "std": 8**0.5}[statistic])  # Of the gamma law of shape 8.
    wrong, open_ = 0, 0
    for runs in np.random.default_rng(0).gamma(8, size=(400, 20)):
        found = Statistics(20, 0, runs.mean(), runs.std(ddof=1), {p: np.quantile(runs, p) for p in (0.1, 0.5, 0.9)})
        close, wide = (make_claim("", "", "", [above(level_db(found, statistic), truth - by)]) for by in (0.01, 4))
        wrong += close.settled and not close.holds
        open_ += not (wide.settled and wide.holds)
    assert wrong <= 0.05 * 400 and open_ <= 0.05 * 400


def test_cmcc_wins_in_the_four_noises_at_matched_speeds(tmp_path):
    claims = identification.convergence(make_lab(tmp_path, 30)).claims
    assert [claim.holds for claim in claims[:4]] == [True] * 4


def test_sigma_2_wins_the_sweep_and_the_verdict_follows_the_numbers(tmp_path, monkeypatch):
    assert identification.sigma_sweep(make_lab(tmp_path / "a", 10)).claims[0].holds
    monkeypatch.setitem(identification.STEP_BY_SIGMA, 2.0, 0.2)
    assert not identification.sigma_sweep(make_lab(tmp_path / "b", 10)).claims[0].holds


def test_matched_steps_agree_with_the_mean_weight_recursion(tmp_path):
    """In the mean, CMCC is CLMS with its step scaled by E[ψ′], which for Gaussian error has a closed form."""
    rivals, _ = matching.match(
        make_lab(tmp_path, 60), "sysid", identification.ANCHOR, baselines(0.1, 0.001, 0.998, 1.0), noise.Gaussian(2)
    )
    error_power = 4 + 0.3  # The noise, and about half of the first excess error.
    assert rivals[0].keywords["step"] == pytest.approx(0.012 * (4 / (4 + error_power)) ** 1.5, rel=0.15)
    times = matching.half_times(make_lab(tmp_path, 20), "sysid", rivals, "none")
    assert max(times) < 1.05 * min(times)


def test_the_papers_run_counts_are_the_default(tmp_path, monkeypatch):
    class Asked(Exception):
        pass

    def record(build, grid, runs, samples, **options):
        raise Asked(runs, samples)

    monkeypatch.setattr(lab, "sweep", record)
    monkeypatch.setattr(beams, "match", lambda *arguments: ([], ""))
    for experiment, expected in [
        (steady.theory_by_step, (500, 5000)),
        (identification.sigma_sweep, (500, 3000)),
        (beams.alpha_gamma, (1000, 3000)),
    ]:
        with pytest.raises(Asked) as asked:
            experiment(make_lab(tmp_path, None))
        assert asked.value.args == expected
