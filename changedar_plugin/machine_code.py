"""Loops that numba compiles on their first call, and keeps on disk where it may write.

A kept loop is compiled again only when its own file changes. So the constants and the `inner`
functions that it uses must stand in that file.
"""

from collections.abc import Callable
from functools import cache, wraps
from threading import Lock
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# Sums may be reordered, but NaN and infinity keep their meaning.
OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}

_preparations: list[Callable[[], object]] = []
_preparing = Lock()


def before_compiling(preparation: Callable[[], object]) -> None:
    """For what needs numba, which is slow to import."""
    _preparations.append(preparation)


def inner(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A part of a compiled loop."""

    @before_compiling
    def register() -> None:
        from numba.extending import register_jitable

        register_jitable(**OPTIONS)(function)

    return function


def compiled(loop: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Arrays should be contiguous, since each other layout is compiled anew."""

    @cache
    def machine_code() -> Any:
        import numba

        with _preparing:
            while _preparations:
                _preparations.pop()()
        try:
            return numba.njit(loop, cache=True, nogil=True, **OPTIONS)
        except RuntimeError:  # no folder is writable
            return numba.njit(loop, nogil=True, **OPTIONS)

    @wraps(loop)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        result: Result = machine_code()(*arguments, **named)
        return result

    return call
