"""Loops that numba compiles on their first call, and keeps on disk where it may write."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# Sums may be reordered, but NaN and infinity keep their meaning.
OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}


def compiled(loop: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """It can call no other such function. Arrays should be contiguous, since each other layout
    is compiled anew."""

    @cache
    def machine_code() -> Any:
        import numba  # slow to import, and most commands never need it

        try:
            return numba.njit(loop, cache=True, **OPTIONS)
        except RuntimeError:  # no folder is writable
            return numba.njit(loop, **OPTIONS)

    @wraps(loop)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        result: Result = machine_code()(*arguments, **named)
        return result

    return call
