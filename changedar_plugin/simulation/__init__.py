"""Telemetry with known events, the demo, and scoring events against labels."""
