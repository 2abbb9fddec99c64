"""`trace`: where an event began and how it spread, with its algorithms and its wording."""
