"""Mistakes in the sensor map and the model, from what the readings say of each other."""
