"""What the operator is told: the event, its severity and its wording."""
