# Alerts for rt6c. Name this file under `rule_files` in prometheus.yml, and scrape the monitor as the job "rt6c".
groups:
  - name: rt6c
    rules:
      - alert: Rt6cDown
        expr: up{job="rt6c"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "rt6c at {{ $labels.instance }} does not answer."

      # A server that is down or silent has one alert, which stands for all its stations.
      - alert: Rt6cStationDown
        expr: rt6c_station_healthy == 0 unless on (instance, station) rt6c_station_cut_off == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.station }} is stale or failed. The live page and /health give the cause."

      - alert: Rt6cServerDown
        expr: rt6c_link_connected == 0 or rt6c_link_silent == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The SeedLink server {{ $labels.server }} is not connected, or all its stations are stale."

      - alert: Rt6cOutputFailing
        expr: rt6c_sink_failing == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.sink }} output reports an error. The log gives it."

      - alert: Rt6cOnFallback
        expr: rt6c_link_on_fallback == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "A fallback stands in for {{ $labels.server }}. Once that is well, a reload returns to it."

      - alert: Rt6cReloadRefused
        expr: rt6c_reload_refused == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "rt6c at {{ $labels.instance }} refused a reload, and keeps its old configuration. The log says why."

      # A station that is down has its own alert, so the next three leave it out.
      - alert: Rt6cStationLate
        expr: >-
          max by (instance, station) (rt6c_channel_latency_seconds) > 30
          and on (instance, station) rt6c_station_healthy == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The data of {{ $labels.station }} arrive over 30 s late."

      - alert: Rt6cStationUnsettled
        expr: rt6c_station_unsettled == 1 and on (instance, station) rt6c_station_healthy == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.station }} has not recovered from an upset, so its output is in doubt."

      - alert: Rt6cStationWarning
        expr: rt6c_station_warnings > 0 and on (instance, station) rt6c_station_healthy == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.station }} has a warning, such as doubtful metadata. The live page shows it."

      - alert: Rt6cSamplesLost
        expr: count by (instance, cause) (increase(rt6c_station_lost_samples_total[10m]) > 0)
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} station(s) lost samples ({{ $labels.cause }}). The log names them, with the times."

      - alert: Rt6cStationRestarting
        expr: increase(rt6c_station_restarts_total[1h]) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.station }} keeps taking new baselines. Look for long gaps or a bad clock."
