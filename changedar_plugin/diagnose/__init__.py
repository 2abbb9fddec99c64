"""From a change in the readings, and what is known of the grid's state, to its cause."""
