"""`corrflow paper`: the CMCC paper's figures, their tables, and a page of its claims beside what was measured."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from ..flowgraphs.paper.page import tally
from ..flowgraphs.paper.reproduce import EXPERIMENTS, QUICK_RUNS, reproduce_paper
from .messages import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for figures and tables")
    parser.add_argument(
        "--only",
        action="extend",
        type=lambda text: text.split(","),
        metavar="NAME",
        help=f"just this figure; repeat it or use commas for several: {', '.join(EXPERIMENTS)}",
    )
    count = parser.add_mutually_exclusive_group()
    count.add_argument(
        "--quick",
        dest="runs",
        action="store_const",
        const=QUICK_RUNS,
        help=f"--runs {QUICK_RUNS}; close claims are then inconclusive",
    )
    count.add_argument("--runs", type=int, metavar="N", help="runs at each point (default: the paper's 500 or 1000)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the source of all the runs' seeds")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    parser.add_argument("--json", action="store_true", help="print the claims and results as one JSON object")


def main(args: argparse.Namespace) -> None:
    def show(name: str, result: dict[str, Any]) -> None:
        lines = [f"{name}: {tally(result['claims'])}"]
        lines += [
            f"  {c['verdict']}: {c['statement']} Measured: {c['measured']}." for c in result["claims"] if not c["holds"]
        ]
        print(*lines, sep="\n", file=sys.stderr if args.json else sys.stdout, flush=True)

    options = {name: getattr(args, name) for name in ("runs", "seed", "workers", "scheduler")}
    try:
        results = reproduce_paper(args.out, args.only, on_result=show, **options)
    except KeyboardInterrupt:
        print("corrflow: the runs so far are saved; repeat the command to carry on", file=sys.stderr)
        raise
    if args.json:
        print_json({"index": args.out / "index.html", "figures": results})
    else:
        print(f"Open {args.out / 'index.html'}")
