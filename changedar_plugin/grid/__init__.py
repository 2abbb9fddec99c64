"""Topology files, the sensor map, the electrical model and the simulator."""
