"""Readings from InfluxDB or a file, aligned to ticks."""
