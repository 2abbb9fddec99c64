"""One reader for each kind of topology file."""
