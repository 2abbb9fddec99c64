"""Copies of objects that keep values which they have worked out."""

from copy import copy
from functools import cached_property
from typing import TypeVar

Original = TypeVar("Original")


def fresh_copy(original: Original) -> Original:
    """Without any `cached_property`'s value, which a change to the copy would leave stale."""
    other = copy(original)
    for name in vars(original):
        if isinstance(getattr(type(original), name, None), cached_property):
            delattr(other, name)
    return other
