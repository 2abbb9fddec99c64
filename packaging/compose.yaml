# changedar with InfluxDB 2 and Grafana. docs/deployment.md says how to start it.
name: changedar

services:
  influxdb:
    image: influxdb:2.7
    restart: unless-stopped
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: grid
      DOCKER_INFLUXDB_INIT_BUCKET: scada
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${ADMIN_PASSWORD:?set ADMIN_PASSWORD, of 8 characters or more}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_TOKEN:?set INFLUX_TOKEN to a long random text}
    ports: ["127.0.0.1:8086:8086"]
    volumes:
      - influxdb-data:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    healthcheck:
      test: [CMD, influx, ping]
      interval: 10s
      retries: 12

  changedar:
    build: {context: .., dockerfile: packaging/Dockerfile}
    restart: unless-stopped
    depends_on:
      influxdb: {condition: service_healthy}
    command:
      - run
      - --config=/etc/changedar/changedar.yaml
      - --set=state=/var/lib/changedar
      - --set=influxdb.url=http://influxdb:8086
      - --set=influxdb.bucket=scada
      # $$ leaves the variable to changedar, so that the token is not on a command line.
      - --set=influxdb.token=$${INFLUX_TOKEN}
      - --set=metrics.host=0.0.0.0
      - --set=metrics.port=9464
    environment:
      INFLUX_TOKEN: ${INFLUX_TOKEN}
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - ${SITE:?set SITE to the folder that holds changedar.yaml}:/etc/changedar:ro
      - changedar-state:/var/lib/changedar
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:9464/health")
      interval: 30s
    stop_grace_period: 60s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${ADMIN_PASSWORD}
      INFLUX_URL: http://influxdb:8086
      INFLUX_BUCKET: scada
      INFLUX_TOKEN: ${INFLUX_TOKEN}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana-data:/var/lib/grafana

volumes:
  changedar-state:
  grafana-data:
  influxdb-config:
  influxdb-data:
