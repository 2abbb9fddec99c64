"""The pass from readings to events: the monitor, an event's life, and maintenance windows."""
