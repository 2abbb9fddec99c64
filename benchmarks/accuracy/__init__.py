"""How well outages are found and named, beside other detectors."""
