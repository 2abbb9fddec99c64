"""A grid that people operate, and that differs from its model."""
