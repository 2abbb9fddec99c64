"""Loops that numba compiles on their first call, and keeps on disk where it may write."""

import hashlib
from collections.abc import Callable
from functools import cache, wraps
from threading import Lock
from types import CodeType, FunctionType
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
        # numba notices only a change of the loop's own file, and names what it keeps by this.
        loop.__qualname__ += "_" + hashlib.sha256(repr(_uses(loop)).encode()).hexdigest()[:12]
        try:
            return numba.njit(loop, cache=True, nogil=True, **OPTIONS)
        except RuntimeError:  # no folder is writable
            return numba.njit(loop, nogil=True, **OPTIONS)

    @wraps(loop)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        result: Result = machine_code()(*arguments, **named)
        return result

    return call


def _uses(function: Any, code: CodeType | None = None) -> list[object]:
    """Its code, with the constants and functions that it names."""
    code = code or function.__code__
    used: list[object] = [code.co_code, code.co_names]
    for value in (*code.co_consts, *map(function.__globals__.get, code.co_names)):
        if isinstance(value, CodeType):
            used.append(_uses(function, value))
        elif isinstance(value, FunctionType):
            used.append(_uses(value))
        elif isinstance(value, int | float | tuple):
            used.append(value)
    return used
