import os
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corrflow import blocks, flowgraphs
from corrflow.flowgraphs import monte_carlo, sweep
from corrflow.runtime import BlockError, Flowgraph
from corrflow.workbench.montecarlo import statistics
from ensembles import draws, playing, scaled


def seeds_of(runs, seed=0):
    seen = []
    monte_carlo(lambda seed: seen.append(seed) or scaled(seed), runs, seed=seed, workers=1)
    return seen


def accumulated(values, probabilities):
    accumulator = statistics.Accumulator(values[0])
    for value in values:
        accumulator.add(value)
    return accumulator.statistics(probabilities)


def test_the_statistics_are_those_of_the_runs():
    values = np.array([draws(seed) for seed in seeds_of(40)])
    found = monte_carlo(scaled, 40, quantiles=[0.05])["x"]
    np.testing.assert_allclose(found.mean, values.mean(axis=0))
    np.testing.assert_allclose(found.std, values.std(axis=0, ddof=1))
    assert list(found.quantiles) == [0, 0.05, 0.5, 1]
    np.testing.assert_allclose(list(found.quantiles.values()), np.quantile(values, [0, 0.05, 0.5, 1], axis=0))


def test_seeds_are_distinct_and_do_not_depend_on_the_number_of_runs():
    assert seeds_of(20)[:5] == seeds_of(5)
    assert len({*seeds_of(20), *seeds_of(20, seed=1)}) == 40


def test_a_sweep_covers_the_grid_with_the_same_seeds_at_each_point():
    result = sweep(scaled, {"gain": [1, 2, 3], "offset": [0, 10]}, 5, measure=lambda graph: graph["x"].data[0])
    mean = np.mean([draws(seed)[0] for seed in seeds_of(5)])
    np.testing.assert_allclose(result.array("value"), np.add.outer(mean * np.array([1, 2, 3]), [0, 10]))
    assert result[1].settings == {"gain": 1, "offset": 10}
    assert sweep(scaled, [{"gain": 2}, {"offset": 1}], 2).array("x", 0.9).shape == (2, 3)


def test_complex_measures_keep_both_parts():
    values = np.array([draws(seed, (3, 2)) @ [1, 1j] for seed in seeds_of(9)])
    found = monte_carlo(lambda seed: playing(draws(seed, (3, 2)) @ [1, 1j]), 9)["x"]
    np.testing.assert_allclose(found.mean, values.mean(axis=0))
    np.testing.assert_allclose(found.std, values.std(axis=0, ddof=1))
    np.testing.assert_allclose(found.median, np.median(values.real, axis=0) + 1j * np.median(values.imag, axis=0))


@pytest.mark.parametrize("keep", [64, 1024])
def test_quantiles_of_many_runs_have_the_stated_accuracy(monkeypatch, keep):
    monkeypatch.setattr(statistics, "MOST_KEPT", keep)
    values = np.random.default_rng(0).standard_cauchy((8000, 60)) * np.logspace(-30, 30, 60)
    found = accumulated(values, [0, 0.1, 0.5, 0.9, 1])
    errors = np.abs([(values < level).mean(axis=0) - share for share, level in found.quantiles.items()])
    assert errors.max() < 3 / keep
    assert np.median(errors) < 0.5 / keep
    np.testing.assert_array_equal([found.quantiles[0], found.quantiles[1]], [values.min(axis=0), values.max(axis=0)])


def test_quantiles_of_a_yes_or_no_measure_stay_exact():
    values = (np.random.default_rng(0).random((3000, 1)) < 0.7).astype(float)
    assert [level[0] for level in accumulated(values, [0.2, 0.35, 0.5]).quantiles.values()] == [0, 1, 1]


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=30), st.floats(0, 1))
def test_few_runs_give_numpys_quantiles(values, probability):
    found = accumulated(np.array(values), [probability]).quantiles[probability]
    assert found == pytest.approx(np.quantile(values, probability), abs=1e-5)


def test_memory_does_not_grow_with_the_runs(monkeypatch):
    monkeypatch.setattr(statistics, "MOST_KEPT", 64)

    def peak(runs):
        tracemalloc.start()
        monte_carlo(scaled, runs, measure=lambda graph: np.resize(graph["x"].data, 10_000), workers=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(70)  # Loads the kernels.
    assert peak(400) < 1.1 * peak(70)


def test_runs_that_are_not_finite_are_counted_and_rank_highest():
    def build(seed):
        return playing(np.where(draws(seed) > [9, 9, 0.5], np.nan, draws(seed)))

    seeds = np.array(seeds_of(30))
    values = np.array([draws(seed) for seed in seeds])
    lost = values[:, 2] > 0.5
    with pytest.warns(RuntimeWarning, match=f"{lost.sum()} of 30 runs diverged"):
        result = monte_carlo(build, 30)
    assert result.diverged == result["x"].diverged == lost.sum() > 0
    assert result.diverged_seeds == list(seeds[lost])
    np.testing.assert_allclose(result["x"].mean, values[~lost].mean(axis=0))
    np.testing.assert_allclose(result["x"].median, np.median(values, axis=0))
    assert result["x"].quantiles[1][2] == np.inf


@pytest.mark.parametrize("on_divergence", ["raise", "mark"])
def test_a_diverging_filter_is_counted_and_the_sweep_goes_on(on_divergence):
    def build(seed, step):
        x, clms = blocks.VectorSource(draws(seed, 3000)), blocks.CLMS(4, step=step, on_divergence=on_divergence)
        graph = Flowgraph().connect(x, clms["x"]).connect(x, clms["d"])
        return graph.connect(clms["w"], blocks.MSD([1, 0, 0, 0]), blocks.NullSink())

    with pytest.warns(RuntimeWarning, match=r"4 of 8 runs diverged \(CLMS\)"):
        result = sweep(build, {"step": [5.0, 0.05]}, 4)
    assert [point.diverged_blocks for point in result] == [{"CLMS": 4}, {}]
    # A marked filter holds its last weights, which are finite.
    assert list(result.array("MSD", "diverged")) == [4 if on_divergence == "raise" else 0, 0]
    assert result.array("MSD", "median")[0, -1] > 1e3
    assert result.array("MSD")[1, -1] < 1e-20


def test_a_scenario_needs_no_measure():
    result = monte_carlo(flowgraphs.sysid, 6)
    assert result["CMCC MSD"].mean.shape == (3000,)
    assert result["CMCC MSD"].mean[-200:].mean() < result["CLMS MSD"].mean[-200:].mean() / 30


def test_an_error_in_a_worker_is_raised_here_with_its_run():
    bad = seeds_of(8)[6]

    def build(seed):
        source = blocks.VectorSource([1.0, 2.0])
        return Flowgraph().connect(source, lambda x: {}["oops"] if seed == bad and x[0] == 1 else x, blocks.NullSink())

    with pytest.raises(BlockError) as caught:
        monte_carlo(build, 8, measure=lambda graph: 1, workers=2)
    assert isinstance(caught.value.__cause__, KeyError)
    assert f"run 6 of the ensemble (seed={bad})" in caught.value.__notes__[0]


def test_an_error_that_only_workers_meet_shows_their_traceback():
    here = os.getpid()
    with pytest.raises(ChildProcessError, match="ZeroDivisionError"):
        monte_carlo(lambda seed: scaled(seed, 1 / (os.getpid() == here)), 8, workers=2)


def test_the_progress_bar_goes_to_standard_error(capsys):
    monte_carlo(scaled, 5, progress=True)
    output = capsys.readouterr()
    assert "0/5" in output.err
    assert not output.out


SHARED = scaled(0)


def endless(seed):
    return Flowgraph().connect(blocks.VectorSource([1], repeat=True), blocks.MSD([0]), blocks.NullSink())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"runs": 0}, "runs"),
        ({"grid": {"gain": 2}}, "list of values for 'gain'"),
        ({"grid": {"gain": []}}, "no points"),
        ({"grid": {"seed": [1]}}, "cannot be swept"),
        ({"grid": [1, 2]}, "dict of lists"),
        ({"quantiles": [90]}, "between 0 and 1"),
        ({"workers": 2, "scheduler": object()}, "not both"),
        ({"build": SHARED}, "give a function"),
        ({"build": lambda seed: None}, "must return a Flowgraph"),
        ({"build": lambda seed: SHARED}, "has run before"),
        ({"build": lambda seed: Flowgraph().connect(blocks.VectorSource([1]), blocks.NullSink())}, "nothing to meas"),
        ({"build": lambda seed: playing(np.ones(1 + seed % 99))}, "must measure the same"),
        ({"build": endless}, "never end"),
        ({"measure": lambda graph: "good"}, "must be a number"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        sweep(**{"build": scaled, "grid": {}, "runs": 2} | change)
