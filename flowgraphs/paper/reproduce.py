"""Run the paper's experiments, and write their figures, tables and index page into one folder."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ...formats.safety import check_output, replacing
from ...formats.tables.writer import write_table
from ...runtime.stream import whole
from . import beams, beyond, costs, identification, steady
from .findings import Finding
from .lab import Lab
from .page import index_page
from .verdicts import Claim, verdict

EXPERIMENTS: dict[str, tuple[str, Callable[[Lab], Finding]]] = {
    "cost-surface": ("The correntropy cost surface", costs.cost_surface),
    "complexity": ("Operation counts and measured cost", costs.complexity),
    "theory-step": ("Theory against simulation, by step", steady.theory_by_step),
    "theory-variance": ("Theory against simulation, by noise variance", steady.theory_by_variance),
    "theory-impulsive": ("Theory against simulation, in impulsive noise", steady.theory_in_impulses),
    "convergence": ("Convergence in four noises", identification.convergence),
    "sigma": ("The kernel width", identification.sigma_sweep),
    "step": ("The step", identification.step_sweep),
    "step-spread": ("The mean and spread of the MSD, by step", identification.step_spread),
    "beamforming": ("Convergence in beamforming", beams.beam_convergence),
    "beampatterns": ("Beampatterns against the optimum", beams.beampatterns),
    "alpha-gamma": ("Steady-state MSD over the stable noise's α and γ", beams.alpha_gamma),
    "beyond": ("Beyond the paper: automatic settings and faster forms", beyond.beyond),
}
QUICK_RUNS = 20
FORMAT, VERSION = "corrflow-paper", 1


def reproduce_paper(
    out: str | os.PathLike[str],
    only: Iterable[str] | str | None = None,
    *,
    runs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    on_result: Callable[[str, dict[str, Any]], None] | None = None,
) -> dict[str, dict[str, Any]]:
    """Write NAME.png and NAME.csv for each experiment, with index.html and results.json. Returns those results.

    An interrupted call resumes when it is repeated. Figures that the folder already holds stay on the index page.

    Args:
        only: the experiments to run, by name; by default all.
        runs: in place of the paper's 500 or 1000. A claim that so many cannot settle is then "inconclusive" in its
            `verdict`, and its `holds` is None.
        seed, workers, scheduler: as in `sweep`.
        progress: show progress bars, on a terminal.
        on_result: called with each experiment's name and result as it ends.
    """
    names = list(EXPERIMENTS) if only is None else [only] if isinstance(only, str) else list(only)
    for name in names:
        if name not in EXPERIMENTS:
            raise ValueError(f"there is no figure {name!r}; choose from {', '.join(EXPERIMENTS)}")
    runs, seed = None if runs is None else whole("runs", runs, minimum=2), whole("seed", seed)
    workers = None if workers is None else whole("workers", workers, minimum=1)
    folder = Path(out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; name a folder for the figures")
    folder.mkdir(parents=True, exist_ok=True)
    check_output(folder / "index.html")
    results = _earlier_results(folder)

    lab = Lab(folder / "checkpoints", runs, seed, progress, {"workers": workers, "scheduler": scheduler})
    for name in dict.fromkeys(names):
        title, experiment = EXPERIMENTS[name]
        finding = experiment(lab)
        _save(finding, folder, name)
        claims = [_recorded(claim, strict=runs is not None) for claim in finding.claims]
        results[name] = {"title": title, "runs": runs, "seed": seed, "claims": claims, "settings": finding.settings}
        results = {key: results[key] for key in EXPERIMENTS if key in results}
        saved = {"format": FORMAT, "version": VERSION, "figures": results}
        _write(folder / "results.json", json.dumps(saved, indent=1, ensure_ascii=False))
        _write(folder / "index.html", index_page(results))
        if on_result:
            on_result(name, results[name])
    for path in lab.checkpoints:
        path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # It is absent, or holds another call's unfinished work.
        lab.folder.rmdir()
    return {name: results[name] for name in names}


def _recorded(claim: Claim, strict: bool) -> dict[str, Any]:
    """At the paper's own run counts, which are part of its claims, the measured numbers alone decide."""
    record = claim._asdict()
    if not record.pop("settled") and strict:
        record["holds"] = None
    return record | {"verdict": verdict(record)}


def _earlier_results(folder: Path) -> dict[str, dict[str, Any]]:
    path = folder / "results.json"
    if not path.exists():
        if (folder / "index.html").exists():
            raise FileExistsError(f"{folder} has an index.html that would be overwritten; name another folder")
        return {}
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
        if (saved["format"], saved["version"]) != (FORMAT, VERSION):
            raise ValueError("another format")
        index_page(saved["figures"])
        return {name: result for name, result in saved["figures"].items() if (folder / f"{name}.png").exists()}
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} does not hold this command's results; move it, or name another folder") from error


def _save(finding: Finding, folder: Path, name: str) -> None:
    write_table(folder / f"{name}.csv", {key: [_cell(row[key]) for row in finding.rows] for key in finding.rows[0]})
    with replacing(folder / f"{name}.png") as temporary:
        finding.figure.savefig(temporary, dpi=100)


def _cell(value: Any) -> Any:
    """Six digits are more than any ensemble earns. What is undefined is left empty."""
    if not isinstance(value, float):
        return value
    return float(f"{value:.6g}") if value == value else None


def _write(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
