"""The network as a graph of named elements, and the sensors on it."""
