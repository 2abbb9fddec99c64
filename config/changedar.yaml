# Every key is described in docs/configuration.md. `changedar init` writes a file like this one
# for your own historian. Paths are relative to this file.

name: north # tags all that is written
topology: ../topology/region.json # a pandapower export, or a CSV of source,target
sensors: ../topology/region-sensors.csv # tag,element,index,quantity
interval: 1m # the length of a tick; usually the historian's sampling period
settle: 15s # how long after its end a tick is read, so that slow points are in
state: state/ # the cursor, what has been learned, the events and the outbox
# start: 2026-03-02T00:00:00Z # by default the first run goes back just far enough to learn

influxdb:
  url: http://127.0.0.1:8086
  bucket: scada # the database, on InfluxDB 1 and 3
  token: ${INFLUX_TOKEN} # or username and password, or neither

readings: # one point for each reading, as in: scada,tag=P0031 value=1.02
  measurement: scada
  tag_key: tag
  field: value

detection:
  false_alarms_per_month: 1 # the one sensitivity setting; raise it to see fainter outages

# To be paged, add destinations as in alerting.yaml beside this file.
