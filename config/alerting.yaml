# Every key about alerting and operations. docs/alerting.md explains them; keep what you need.
name: north
topology: grid.json
sensors: sensors.csv
interval: 1m

influxdb:
  url: https://historian.example.org:8086
  bucket: scada
  token: ${INFLUX_TOKEN}
  # ca_file: plant-ca.pem        # if a private CA signed its certificate

outputs:
  late_after: 15m                # an event found later than this is paged only if it is not over
  storm_size: 5                  # the fifth event in five minutes begins one grouped notification

  # This, each webhook and grafana also take: token, or username and password; ca_file; timeout.
  alertmanager:
    urls:                        # every instance of the cluster, not a load balancer
      - http://alertmanager-1.example.org:9093
      - http://alertmanager-2.example.org:9093
    labels: {team: grid-control}
    min_severity: warning

  webhooks:
    - url: https://tickets.example.org/hooks/grid
      secret: ${WEBHOOK_SECRET}  # signs each request
      min_severity: warning

  apprise:                       # needs: pip install "changedar-plugin[apprise]"
    - url: mailto://mail.example.org?from=changedar@example.org&to=control-room@example.org
    - url: pagerduty://${PAGERDUTY_INTEGRATION_KEY}@${PAGERDUTY_API_KEY}
      min_severity: critical

  grafana:                       # only for dashboards that do not query changedar_events
    url: https://grafana.example.org
    token: ${GRAFANA_TOKEN}      # of a service account with the role Editor
    # dashboard_uid: substations # by default the annotations belong to the whole organisation
    min_severity: info

maintenance:
  - start: 2026-03-04T07:00:00+01:00   # a time without an offset is in UTC
    end: 2026-03-04T16:00:00+01:00
    elements: ["line:3", "bus:12"]     # or [all]
    note: Insulator replacement, permit 4711

metrics:                         # serves /metrics and /health
  port: 9464
  host: 127.0.0.1
