apiVersion: 1
groups:
  - name: changedar
    orgId: 1
    folder: changedar
    interval: 1m
    rules:
      # Fires for an hour from an event's announcement. Delete this rule if changedar pages
      # through a destination of its own, or people are paged twice.
      - uid: changedar-event
        title: Grid event
        condition: verdict
        for: 0s
        noDataState: OK
        execErrState: OK
        dashboardUid: changedar
        panelId: 2
        annotations:
          summary: "{{ $labels.grid }}: {{ $labels.kind }}, {{ $labels.place }}"
        data:
          - refId: points
            datasourceUid: changedar
            relativeTimeRange: {from: 3600, to: 0}
            model:
              refId: points
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT count("id") FROM "changedar_alerts"
                WHERE "status" = 'firing' AND "pages" = true AND $timeFilter
                GROUP BY "grid", "kind", "severity", "place"
          - refId: latest
            datasourceUid: __expr__
            model: {refId: latest, type: reduce, expression: points, reducer: last}
          - refId: verdict
            datasourceUid: __expr__
            model:
              refId: verdict
              type: threshold
              expression: latest
              conditions: [evaluator: {type: gt, params: [0]}]

      # No pass in the last 15 minutes; raise that to three intervals or more. Looking back a day
      # keeps a silent grid in the result while others still report. It also fires if InfluxDB is down.
      - uid: changedar-deadman
        title: changedar is not running
        condition: verdict
        for: 2m
        noDataState: Alerting
        execErrState: Alerting
        dashboardUid: changedar
        panelId: 8
        labels: {severity: critical}
        annotations:
          summary: "No pass of changedar has reached InfluxDB lately: the grid is not watched."
        data:
          - refId: points
            datasourceUid: changedar
            relativeTimeRange: {from: 86400, to: 0}
            model:
              refId: points
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT moving_average(count("lag_seconds"), 15) FROM "changedar_health"
                WHERE $timeFilter GROUP BY time(1m), "grid" fill(0)
          - refId: latest
            datasourceUid: __expr__
            model: {refId: latest, type: reduce, expression: points, reducer: last}
          - refId: verdict
            datasourceUid: __expr__
            model:
              refId: verdict
              type: threshold
              expression: latest
              conditions: [evaluator: {type: lt, params: [0.01]}]

      # It runs, but its newest reading is over 15 minutes old; raise that to three intervals or more.
      - uid: changedar-readings
        title: changedar gets no readings
        condition: verdict
        for: 5m
        noDataState: OK
        execErrState: OK
        dashboardUid: changedar
        panelId: 9
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.grid }}: the readings have stopped, or changedar has fallen behind."
        data:
          - refId: points
            datasourceUid: changedar
            relativeTimeRange: {from: 3600, to: 0}
            model:
              refId: points
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT last("lag_seconds") FROM "changedar_health" WHERE $timeFilter GROUP BY "grid"
          - refId: latest
            datasourceUid: __expr__
            model: {refId: latest, type: reduce, expression: points, reducer: last}
          - refId: verdict
            datasourceUid: __expr__
            model:
              refId: verdict
              type: threshold
              expression: latest
              conditions: [evaluator: {type: gt, params: [900]}]

      # Messages have been waiting at every pass for half an hour.
      - uid: changedar-outbox
        title: changedar cannot deliver
        condition: verdict
        for: 5m
        noDataState: OK
        execErrState: OK
        dashboardUid: changedar
        panelId: 11
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.grid }}: a destination is not taking messages. Run changedar check."
        data:
          - refId: points
            datasourceUid: changedar
            relativeTimeRange: {from: 1800, to: 0}
            model:
              refId: points
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT min("outbox_depth") FROM "changedar_health" WHERE $timeFilter GROUP BY "grid"
          - refId: latest
            datasourceUid: __expr__
            model: {refId: latest, type: reduce, expression: points, reducer: last}
          - refId: verdict
            datasourceUid: __expr__
            model:
              refId: verdict
              type: threshold
              expression: latest
              conditions: [evaluator: {type: gt, params: [0]}]
