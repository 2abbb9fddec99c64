# One measurement for each sensor, as many MQTT bridges write:
#   rain/voltage value=111900
#   rain/eschau/current value=17.5
topology: grid.json
sensors: measurements.csv
interval: 1m
influxdb: {url: "http://127.0.0.1:8086", bucket: plant}
readings:
  layout: measurement
  field: value
