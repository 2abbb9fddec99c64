# Telegraf's modbus input. Every device has the same fields, so the map says which is meant:
#   modbus,name=rain,slave_id=1,type=holding_register UL1=6461i,UL2=6458i,UL3=6470i,IL1=175i
topology: grid.json
sensors: modbus.csv
interval: 1m
influxdb: {url: "http://127.0.0.1:8086", bucket: telegraf}
readings:
  layout: field
  measurement: modbus
  where: {type: holding_register}
