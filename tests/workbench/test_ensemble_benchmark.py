import runpy
from pathlib import Path


def test_the_numpy_loop_and_the_flowgraph_reach_the_same_steady_states():
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "ensemble.py"))
    assert benchmark["measure"](runs=60, samples=1200, repeats=1)["gap_db"] < 1
