import shutil
import subprocess
import sys

from corrflow.dsp import jit


def test_a_kernel_is_cached_until_a_piece_in_another_file_changes(tmp_path):
    shutil.copy(jit.__file__, tmp_path)
    (tmp_path / "whole.py").write_text(
        "from jit import kernel\nfrom piece import piece\nwhole = kernel(lambda: piece())"
    )

    def run():
        code = "from whole import whole; print(whole(), len(whole.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()

    (tmp_path / "piece.py").write_text("from jit import inline\npiece = inline(lambda: 1)")
    assert [run(), run()] == [["1", "0"], ["1", "1"]]
    (tmp_path / "piece.py").write_text("from jit import inline\npiece = inline(lambda: 22)")
    assert run() == ["22", "0"]
