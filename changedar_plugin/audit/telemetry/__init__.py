"""Faults of the telemetry: dropouts, odd reporting and changes of behaviour."""
