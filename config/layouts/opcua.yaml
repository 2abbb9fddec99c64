# Telegraf's opcua and opcua_listener inputs. The field is the node's name:
#   opcua,id=ns\=3;i\=1001 RainVoltage=111.9,Quality="OK (0x0)"
#   opcua,id=ns\=3;i\=1002 RainEschauCurrent=17.5,Quality="OK (0x0)"
topology: grid.json
sensors: opcua.csv
interval: 1m
influxdb: {url: "http://127.0.0.1:8086", bucket: telegraf}
readings:
  layout: field
  measurement: opcua
