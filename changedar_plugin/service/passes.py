"""Copies of the InfluxDB 3 trigger file of release dfc9654 import `Site` from here."""

from ..pipeline.passes import Site

__all__ = ["Site"]
