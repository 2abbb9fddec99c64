"""Compiled loops."""

import subprocess
import sys

from changedar_plugin.machine_code import compiled


def test_a_loop_runs_where_it_cannot_be_kept():
    """numba refuses to keep one that has no file, as it does where no folder is writable."""
    names = {}
    exec("def doubled(number): return 2 * number", names)
    assert compiled(names["doubled"])(21) == 42


def test_a_kept_loop_follows_a_constant_in_another_file(tmp_path):
    (tmp_path / "loops.py").write_text(
        "from changedar_plugin.machine_code import compiled\n"
        "from parts import scaled\n"
        "@compiled\n"
        "def loop(number): return scaled(number)\n"
    )
    for factor in (2, 30):
        (tmp_path / "parts.py").write_text(
            "from changedar_plugin.machine_code import inner\n"
            f"FACTOR = {factor}\n"
            "@inner\n"
            "def scaled(number): return FACTOR * number\n"
        )
        command = [sys.executable, "-c", "from loops import loop; print(loop(1))"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == factor
    assert list(tmp_path.glob("__pycache__/*.nbc"))
