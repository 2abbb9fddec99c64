"""`changedar audit`: what is wrong with the sensor map, the model and the telemetry."""
