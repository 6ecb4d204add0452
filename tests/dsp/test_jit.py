import subprocess
import sys


def test_a_kernel_is_cached_until_a_piece_in_another_file_changes(tmp_path):
    (folder := tmp_path / "parts").mkdir()
    (folder / "whole.py").write_text(
        "from corrflow.dsp.jit import kernel\nfrom .piece import piece\nwhole = kernel(lambda: piece())"
    )

    def run():
        code = "from parts.whole import whole; print(whole(), len(whole.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()

    (folder / "piece.py").write_text("from corrflow.dsp.jit import inline\npiece = inline(lambda: 1)")
    assert run() == ["1", "0"]
    (folder / "unrelated.py").write_text("x = 1")
    assert run() == ["1", "1"]
    (folder / "piece.py").write_text("from corrflow.dsp.jit import inline\npiece = inline(lambda: 22)")
    assert run() == ["22", "0"]
