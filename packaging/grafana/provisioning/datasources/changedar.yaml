# Grafana fills in the three variables from its own environment.
apiVersion: 1
datasources:
  - name: changedar
    uid: changedar
    type: influxdb
    access: proxy
    url: $INFLUX_URL
    jsonData:
      version: InfluxQL
      dbName: $INFLUX_BUCKET  # influxdb.output_bucket if that is set, otherwise influxdb.bucket
      httpMode: POST
      httpHeaderName1: Authorization
    secureJsonData:
      httpHeaderValue1: Token $INFLUX_TOKEN  # on InfluxDB 1, the token is user:password
