"""What the readings will be, and what an open outage will cost."""
