"""Compiled loops."""

from changedar_plugin.machine_code import compiled


def test_a_loop_runs_where_it_cannot_be_kept():
    """numba refuses to keep one that has no file, as it does where no folder is writable."""
    names = {}
    exec("def doubled(number): return 2 * number", names)
    assert compiled(names["doubled"])(21) == 42
