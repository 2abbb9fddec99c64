"""The pass, its state and its schedule."""
