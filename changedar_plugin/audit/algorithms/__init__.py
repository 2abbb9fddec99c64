"""One paper a file: arrays in, results out."""
