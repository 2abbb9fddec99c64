"""The YAML configuration: its keys, and reading it."""
