"""The `sysid` ensemble against a NumPy loop vectorised across runs: the same four filters, settings and statistics.

Ours is one call of `monte_carlo`, with the start of its workers, every graph's building, and the noise in the time.
"""

import functools
import statistics
import time

import numpy as np

from corrflow import flowgraphs
from corrflow.flowgraphs.sysid import TUNING
from corrflow.workbench.montecarlo.engine import QUANTILES
from corrflow.workbench.montecarlo.local import cores

RUNS, SAMPLES, REPEATS, TARGET = 500, 3000, 5, 2.0
NAMES = ("CLMS", "CAP", "CRLS", "CMCC")


def corrflow_ensemble(runs: int, samples: int, workers: int | None = None) -> dict[str, np.ndarray]:
    build = functools.partial(flowgraphs.sysid, scopes=False)
    result = flowgraphs.monte_carlo(build, runs, samples, workers=workers, progress=False)
    return {name: result[f"{name} MSD"].mean for name in NAMES}


def numpy_ensemble(runs: int, samples: int) -> dict[str, np.ndarray]:
    """As a careful researcher would write it: signals drawn and projected at once, and CRLS in the null space."""
    model = flowgraphs.sysid(scopes=False).controls
    constraint, law, rng = model.constraint, model.noise, np.random.default_rng(0)
    P, N, q, best = constraint.projector, constraint.null_basis, constraint.quiescent, model.optimum
    order, forgetting = int(TUNING["cap"]["order"]), TUNING["crls"]["forgetting"]

    x = rng.standard_normal((samples + order - 1, runs, len(q))) @ np.linalg.cholesky(model.covariance).T
    deviations = np.where(rng.random(x.shape[:2]) < law.theta, *np.sqrt(law.variances[::-1]))
    d = x @ model.w_true + deviations * rng.standard_normal(x.shape[:2])
    x[: order - 1] = d[: order - 1] = 0
    Px, z, rest = x @ P, x @ N, d - x @ q
    ridge = 0.05 * np.trace(P @ model.covariance) * np.eye(order)

    w = np.tile(q, (4, runs, 1))
    clms, cap, crls, cmcc = w
    u, inverse = np.zeros((runs, N.shape[1])), np.tile(np.eye(N.shape[1]) / TUNING["crls"]["delta"], (runs, 1, 1))
    msd = np.empty((samples, 4, runs))
    for i in range(samples):
        n = i + order - 1
        e = d[n] - np.einsum("rm,rm->r", clms, x[n])
        clms += (TUNING["clms"]["step"] * e)[:, None] * Px[n]

        e = d[n] - np.einsum("rm,rm->r", cmcc, x[n])
        cmcc += (TUNING["cmcc"]["step"] * e * np.exp(e * e / (-2 * TUNING["cmcc"]["sigma"] ** 2)))[:, None] * Px[n]

        recent = slice(i, n + 1)
        X = Px[recent].transpose(1, 0, 2)
        errors = d[recent].T - np.einsum("lrm,rm->rl", x[recent], cap)
        gains = np.linalg.solve(X @ X.transpose(0, 2, 1) + ridge, errors[..., None])
        cap += TUNING["cap"]["step"] * np.einsum("rlm,rl->rm", X, gains[..., 0])

        k = np.einsum("rij,rj->ri", inverse, z[n])
        scale = 1 / (forgetting + np.einsum("ri,ri->r", k, z[n]))
        u += k * (scale * (rest[n] - np.einsum("ri,ri->r", u, z[n])))[:, None]
        k *= np.sqrt(scale)[:, None]
        inverse -= np.einsum("ri,rj->rij", k, k)
        inverse /= forgetting
        crls[:] = u @ N.T + q

        miss = w - best
        np.einsum("frm,frm->fr", miss, miss, out=msd[i])
    mean = msd.mean(axis=2)
    msd.std(axis=2)
    msd.sort(axis=2)  # Sorting and picking is quicker than np.quantile.
    msd[:, :, [round(share * (runs - 1)) for share in (0, 0.5, 1, *QUANTILES)]]
    return dict(zip(NAMES, mean.T, strict=True))


def measure(runs: int = RUNS, samples: int = SAMPLES, repeats: int = REPEATS) -> dict:
    """Our speed over NumPy's, taken in turn. `one_core` is the same with no workers, and `gap_db` the largest
    difference between the two steady states, which shows that they did the same work."""
    contenders = {
        "ours": corrflow_ensemble,
        "theirs": numpy_ensemble,
        "alone": functools.partial(corrflow_ensemble, workers=1),
    }
    corrflow_ensemble(2, samples)  # Compiles, or loads, the kernels.
    rates: dict[str, list[float]] = {name: [] for name in contenders}
    curves = {}
    for _ in range(repeats):
        for name, contender in contenders.items():
            began = time.perf_counter()
            curves[name] = contender(runs, samples)
            rates[name].append(runs / (time.perf_counter() - began))
    ratios, alone = (np.divide(rates[name], rates["theirs"]).tolist() for name in ("ours", "alone"))
    ours, theirs = (
        np.array([curves[who][name][samples // 2 :].mean() for name in NAMES]) for who in ("ours", "theirs")
    )
    return {
        "median": statistics.median(ratios),
        "low": min(ratios),
        "high": max(ratios),
        "ours": statistics.median(rates["ours"]),
        "theirs": statistics.median(rates["theirs"]),
        "one_core": statistics.median(alone),
        "gap_db": float(np.abs(10 * np.log10(ours / theirs)).max()),
        "cores": cores(),
        "target": TARGET,
    }


def main() -> None:
    print(
        "sysid ensemble against vectorised NumPy: {median:.2f}x ({low:.2f} to {high:.2f}) on {cores} cores, "
        "target {target:g}x; {one_core:.2f}x on one core\n"
        "{ours:.0f} against {theirs:.0f} runs a second; steady states agree within {gap_db:.2f} dB".format(**measure())
    )


if __name__ == "__main__":
    main()
