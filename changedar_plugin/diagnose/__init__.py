"""From a change in the readings to an event in the operator's words."""
