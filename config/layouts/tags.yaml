# One tag value for each sensor, as PI and most SCADA gateways write:
#   scada,tag=RAIN.U value=111.9,quality=192i
#   scada,tag=RAIN.ESCHAU.I value=17.5,quality=192i
topology: grid.json
sensors: tags.csv
interval: 1m
influxdb: {url: "http://127.0.0.1:8086", bucket: scada}
readings:
  layout: tag
  measurement: scada
  tag_key: tag
  field: value
  hold_for: 8h  # the longest that the source lets an unchanged value go unreported
