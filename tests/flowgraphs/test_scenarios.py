import copy
import functools
import importlib
import pickle

import numpy as np
import pytest
from scipy.linalg import null_space

from corrflow import Parameter, blocks, dsp
from corrflow.flowgraphs import beamforming, monte_carlo, summarize, sysid
from corrflow.flowgraphs.paper.lab import Lab, Recipe
from corrflow.flowgraphs.paper.matching import half_times
from corrflow.workbench.settings import apply_settings

SCENARIOS = pytest.mark.parametrize("build", [sysid, beamforming], ids=["sysid", "beamforming"])
PAIR = ("clms", "cmcc")


def tap(graph, port):
    return graph.attach(port, blocks.VectorSink())


def steering(angles):
    return np.exp(1j * np.pi * np.outer(np.arange(7) - 3, np.sin(np.radians(angles))))


def gains(w, angles):
    return 20 * np.log10(abs(w.conj() @ steering(angles)))


def medians(build, runs, figure, samples=3000, **arguments):
    results = [summarize(build(seed=s, scopes=False, **arguments).run(samples))["filters"] for s in range(runs)]
    return {name: np.median([figure(result[name]) for result in results], axis=0) for name in results[0]}


def msd(figures):
    return figures["msd_db"]


def test_cmcc_ends_15_db_below_clms_in_the_mixture_noise():
    ends = medians(sysid, 31, msd)
    assert list(ends) == ["CLMS", "CAP", "CRLS", "CMCC"]
    assert ends["CMCC"] <= ends["CLMS"] - 15
    assert min(ends, key=ends.get) == "CMCC"


@SCENARIOS
def test_with_struck_sensors_cmcc_leads_because_of_the_repair_and_the_picture_says_so(build):
    repaired, bare = (medians(build, 7, msd, impulses="sensors", repair=repair) for repair in (True, False))
    assert repaired["CMCC"] < min(repaired[name] for name in ("CLMS", "CAP", "CRLS")) - 3
    assert repaired["CAP"] == bare["CAP"] and bare["CMCC"] > repaired["CMCC"] + 6
    graph = build()
    assert not graph["Learning"].picture().caption
    graph.set("impulses", "sensors")
    assert "repaired for CMCC only" in graph["Learning"].picture().caption


def test_cmcc_keeps_the_look_direction_and_puts_every_interferer_below_minus_20_db():
    look, *interferers = medians(beamforming, 31, lambda f: gains(f["weights"], [0, -25, 30, 60]))["CMCC"]
    assert look == pytest.approx(0, abs=1e-9)
    assert max(interferers) < -20


def test_in_the_first_five_seconds_the_clms_beam_loses_its_nulls_while_the_cmcc_beam_holds_them():
    graph = beamforming()
    second = int(graph.pace)
    history = [tap(graph, graph[name]["w"]) for name in ("CLMS", "CMCC")]
    graph.run(5 * second)
    clms, cmcc = (gains(sink.data[second:], [-25, 30, 60]).max(axis=1) for sink in history)
    assert clms.max() > -6
    assert cmcc.max() < -18


@pytest.mark.parametrize("name", ["sysid", "beamforming"])
def test_the_filters_have_roughly_one_initial_speed(name, tmp_path):
    tuning = importlib.import_module(f"corrflow.flowgraphs.{name}").TUNING
    filters = [Recipe(kind, kind, keywords) for kind, keywords in tuning.items()]
    times = half_times(Lab(tmp_path, 15, 0, False, {"workers": 1}), name, filters, "none", 600)
    assert len(times) == 6 and max(times) < 2.2 * min(times)


@SCENARIOS
def test_the_reported_figures_are_those_of_the_weights(build):
    graph = build(scopes=False)
    w = tap(graph, graph["CMCC"]["w"])
    figures = summarize(graph.run(500))["filters"]["CMCC"]
    deviation = (abs(w.data[-200:] - graph.controls.optimum) ** 2).sum(axis=1)
    assert figures["msd_db"] == pytest.approx(10 * np.log10(deviation.mean()))
    if build is beamforming:
        levels = gains(w.data[-1], [0, -25, 30, 60])
        np.testing.assert_allclose([figures["look_db"], *figures["interferers_db"]], levels, atol=1e-9)
        unwanted = (10 ** (1 + levels[1:] / 10)).sum() + np.linalg.norm(w.data[-1]) ** 2
        assert figures["sinr_db"] == pytest.approx(-10 * np.log10(unwanted))


@SCENARIOS
@pytest.mark.parametrize("impulses", ["d", "sensors"])
def test_only_the_seed_changes_the_result(build, impulses):
    def weights(graph, **options):
        return [block.weights for block in graph.run(300, **options).controls.filters]

    graph = build(impulses=impulses, seed=5)
    twins = copy.deepcopy(graph.controls), pickle.loads(pickle.dumps(graph.controls))
    first = weights(graph)
    np.testing.assert_array_equal(weights(build(impulses=impulses, seed=5, scopes=False), frame=7, threads=2), first)
    graph.reset()
    np.testing.assert_array_equal(weights(graph), first)
    other = build(impulses=impulses, seed=6)
    assert not np.allclose(weights(other), first)
    for controls in (other.controls, *twins):
        np.testing.assert_array_equal(controls.optimum, graph.controls.optimum)


@SCENARIOS
def test_the_input_has_the_stated_covariance(build):
    graph = build(filters=["clms"], scopes=False)
    x = tap(graph, graph["Disturbance"]["x"])
    graph.run(40_000)
    R = graph.controls.covariance
    np.testing.assert_allclose(x.data.T @ x.data.conj() / 40_000, R, atol=0.03 * abs(R).max())
    assert R.trace().real == pytest.approx(7 if build is sysid else 7 * 32)


def test_the_drawn_system_has_the_papers_step_bound():
    controls = sysid().controls
    free = null_space(controls.constraint.C.T)
    eigenvalues = np.linalg.eigvalsh(free.T @ controls.covariance @ free)
    assert 2 / (2 * eigenvalues.max() + eigenvalues.sum()) == pytest.approx(0.278, abs=5e-4)


def test_with_an_f_that_the_system_misses_the_filters_find_the_constrained_optimum():
    graph = sysid(mismatch=0.5, noise="none", filters=["crls"], forgetting=1.0).run(20_000)
    controls = graph.controls
    R, C, f = controls.covariance, controls.constraint.C, controls.constraint.f
    lagrange = np.linalg.solve(np.block([[R, C], [C.T, np.zeros((3, 3))]]), np.append(R @ controls.w_true, f))[:7]
    np.testing.assert_allclose(controls.optimum, lagrange, atol=1e-12)
    np.testing.assert_allclose(graph["CRLS"].weights, lagrange, atol=0.02)
    assert np.linalg.norm(lagrange - controls.w_true) > 0.2


def test_the_filters_track_a_changed_system():
    graph = sysid(filters=PAIR).run(2000)
    before = graph.controls.w_true
    graph.controls.change_system()
    after = graph.controls.w_true
    graph.run(2000)
    assert np.linalg.norm(after - before) > 0.3
    np.testing.assert_allclose(graph["CMCC"].weights, after, atol=0.06)
    np.testing.assert_array_equal(graph["Weights"].picture().curves[-1].y, after)
    assert graph.controls.figures()["CMCC"]["msd_db"] < -25


def test_the_printed_constraint_has_no_beam():
    graph = beamforming(constraint="printed", filters=PAIR).run(3000)
    w = graph["CMCC"].weights
    assert not graph.controls.optimum.any()
    np.testing.assert_allclose(w, w[::-1], atol=1e-12)
    assert gains(w, [0]) < -15


def test_the_look_constraint_alone_gives_mvdr():
    A = steering([10, -40])
    unscaled = np.linalg.solve(A @ np.diag([1, 100]) @ A.conj().T + np.eye(7), A[:, 0])
    optimum = beamforming(constraint="look", look=10, interferers=[-40], inr=20).controls.optimum
    np.testing.assert_allclose(optimum, unscaled / (A[:, 0].conj() @ unscaled), atol=1e-12)


def test_dragging_the_markers_moves_the_beam_the_null_and_the_optimum():
    graph = beamforming(filters=PAIR, noise="gaussian").run(3000)
    assert gains(graph["CMCC"].weights, [-43]) > -20
    look, first, *_ = graph["Beams"].picture().markers
    first.move(-43.0)
    look.move(5.0)
    graph.run(6000)
    picture = graph["Beams"].picture()
    assert [marker.position for marker in picture.markers] == [5, -43, 30, 60]
    for curve in picture.curves:
        assert curve.y[curve.x == 5] == pytest.approx(0, abs=1e-9)
        assert curve.y[curve.x == -43] < -22
    assert graph.controls.figures()["CMCC"]["msd_db"] < -20
    with pytest.raises(ValueError, match="look must be at most 90"):
        look.move(120.0)


@SCENARIOS
@pytest.mark.parametrize("target", ["d", "sensors"])
def test_a_fired_impulse_lands_once_where_it_is_aimed_and_throws_only_clms(build, target):
    calm, struck = (build(filters=PAIR, noise="none").run(1000) for _ in range(2))
    struck.controls.impulses = target
    struck.controls.fire_impulse()
    (x0, d0), (x1, d1) = ([tap(g, g["Disturbance"][port]) for port in "xd"] for g in (calm, struck))
    calm.run(5), struck.run(5, frame=2)
    hit, spared = (d1.data - d0.data, x1.data - x0.data)[:: 1 if target == "d" else -1]
    assert not spared.any()
    assert hit[hit != 0] == pytest.approx([struck.controls.impulse_size])
    moved = {name: np.linalg.norm(struck[name].weights - calm[name].weights) for name in PAIR}
    assert moved["clms"] > 0.5 > 0.05 > moved["cmcc"]


@SCENARIOS
def test_the_noise_law_switches_between_frames(build):
    graph = build(filters=PAIR).run(10)
    graph.set("noise", "binary(3)")
    v = tap(graph, graph["Disturbance"]["v"])
    graph.run(50)
    np.testing.assert_allclose(abs(v.data), 3)


@SCENARIOS
def test_the_settings_as_text_reproduce_the_state(build):
    steered, fresh = build(), build()
    steered.controls.noise, steered.controls.impulses = dsp.noise.Laplace(1 / 3), "sensors"
    steered["CMCC"].sigma, steered["CAP"].step = np.pi, "auto"
    for name in {"look", "interferer2", "system", "mismatch"} & set(steered.settings()):
        steered.set(name, 7 if name == "system" else 1 / 7)
    apply_settings(fresh, summarize(steered)["settings"])
    for a, b in zip(steered.run(200).controls.filters, fresh.run(200).controls.filters, strict=True):
        np.testing.assert_array_equal(a.weights, b.weights)


@SCENARIOS
def test_all_six_filters_run_on_auto_and_the_robust_ones_lead(build):
    ends = medians(build, 5, msd, filters="all", step="auto", sigma="auto", delta="auto")
    for plain, robust in (("CLMS", "CMCC"), ("CAP", "CAPMCC"), ("CRLS", "CRMCC")):
        assert ends[robust] < ends[plain] - 3


def test_one_filter_diverges_and_the_others_go_on():
    graph = sysid(step={"clms": 5.0}).run(3000)
    filters = summarize(graph)["filters"]
    assert [name for name, figures in filters.items() if figures["diverged"]] == ["CLMS"]
    np.testing.assert_array_equal(filters["CMCC"]["weights"], sysid().run(3000)["CMCC"].weights)
    assert graph["Learning"].picture().curves[0].label == "CLMS (diverged)"
    assert np.abs(graph["Weights"].picture().y.limits).max() < 2 < np.abs(filters["CLMS"]["weights"]).max()


def test_ready_made_filters_get_the_constraint_and_names_of_their_own():
    graph = sysid(filters=[blocks.CMCC(step=0.01, sigma=sigma) for sigma in (2, 32)]).run(3000)
    figures = graph.controls.figures()
    assert figures["CMCC"]["msd_db"] < figures["CMCC_2"]["msd_db"] - 10
    np.testing.assert_allclose(graph.controls.constraint.residual(graph["CMCC_2"].weights), 0, atol=1e-12)


class Plain(blocks.CLMS):
    """CMCC written again by a user."""

    width = Parameter(2.0, above=0)

    @staticmethod
    def weighting(error, width):
        return np.exp(-(error**2) / (2 * width**2))


class Own(blocks.AdaptiveFilter):
    """CLMS written again by a user."""

    step = Parameter(0.02, above=0)

    @staticmethod
    def update(w, x, e, step):
        w += step * np.conj(e) * x


@pytest.mark.parametrize(("build", "step", "width"), [(sysid, 0.01, 2), (beamforming, 1e-4, 20)])
def test_a_users_filters_run_as_classes_and_as_instances_and_equal_their_twins(build, step, width):
    graph = build(filters=["clms", "cmcc", Plain, Own, Own(step=step)], step={"cmcc": step, "own": step})
    graph.set("Plain.width", width)
    graph.run(500)
    for own, twin in (("Plain", "CMCC"), ("Own", "CLMS"), ("Own_2", "CLMS")):
        np.testing.assert_allclose(graph[own].weights, graph[twin].weights, atol=1e-9)
    curves = [
        scope.picture().curves[:5] for scope in graph.blocks if len(scope.inputs) == 5 and scope.name != "Steady MSD"
    ]
    assert len({tuple(curve.colour for curve in five) for five in curves}) == 1
    assert len({curve.colour for curve in curves[0]}) == 5


def test_a_ready_made_filter_starts_afresh_in_every_run_of_an_ensemble():
    shared, named = (
        monte_carlo(functools.partial(sysid, filters=f, scopes=False), 3, 100, workers=1, progress=False)
        for f in (blocks.CMCC(step=0.012, sigma=2), "cmcc")
    )
    np.testing.assert_array_equal(shared["CMCC MSD"].mean, named["CMCC MSD"].mean)


def test_a_subclass_takes_the_scenarios_tuning_unless_it_declares_its_own():
    class Slow(blocks.CLMS):
        step = Parameter(0.001)

    graph = sysid(filters=[Plain, Slow, Own], scopes=False)
    assert [f.step for f in graph.controls.filters] == [0.01, 0.001, 0.02]
    assert sysid(filters=Own, step=0.5, sigma=3)["Own"].step == 0.5


@pytest.mark.parametrize(
    ("build", "arguments", "message"),
    [
        (sysid, {"filters": ["lms"]}, "choose from clms"),
        (sysid, {"filters": []}, "at least one"),
        (sysid, {"sigma": {"clms": 2}}, "clms has no sigma"),
        (sysid, {"step": -1}, "step must be at least 0"),
        (sysid, {"noise": "pink"}, "unknown noise law"),
        (sysid, {"constraints": 7}, "limit of 6"),
        (sysid, {"seed": -1}, "seed must be"),
        (beamforming, {"constraint": "frost"}, "symmetric, look, printed"),
        (beamforming, {"interferers": [100]}, "interferer1 must be at most 90"),
        (beamforming, {"impulses": "x"}, "one of d, sensors"),
    ],
)
def test_a_bad_argument_is_refused_with_the_cause(build, arguments, message):
    with pytest.raises(ValueError, match=message):
        build(**arguments)
