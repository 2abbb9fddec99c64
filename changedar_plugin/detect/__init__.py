"""ChangeDAR: arrays in, changes out. No I/O, no clock, no configuration files."""
