# Alerts on Wearline itself. They expect a scrape job named `wearline`.
# The plant's own alerts come from Wearline's sinks, which do not depend on Prometheus.
groups:
  - name: wearline
    rules:
      - alert: WearlineDown
        expr: up{job="wearline"} == 0 or absent(up{job="wearline"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Wearline does not answer. See whether it runs, and read its last log lines.

      - alert: WearlinePartInTrouble
        expr: wearline_part_trouble == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.part }} keeps failing. /readyz and the log give the cause and the cure."

      - alert: WearlineKeepsRecovering
        expr: increase(wearline_engine_faults_total[15m]) > 5
        labels:
          severity: warning
        annotations:
          summary: The log or the saved state fails again and again. Check the disk or Kafka.

      - alert: WearlineFallingBehind
        expr: wearline_log_lag_records > 100000 and deriv(wearline_log_lag_records[10m]) >= 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The backlog is not shrinking, so alerts come late. Add CPU or instances.

      - alert: WearlineGetsNoEvents
        expr: sum by (job) (increase(wearline_events_total[30m])) == 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: No event has come for an hour. Unless the plant is shut, check its gateways.

      - alert: WearlineRejectsInput
        expr: >-
          sum by (job) (rate(wearline_outputs_total{type="reject"}[10m]))
          > 0.01 * sum by (job) (rate(wearline_events_total[10m]))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: There is more than one reject to a hundred events. /api/rejects gives the reasons.

      - alert: WearlineSourceGap
        expr: increase(wearline_source_gaps_total[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Source {{ $labels.source }} may have missed messages. The log says when."

      - alert: WearlineSinkSkipped
        expr: increase(wearline_sink_skipped_total[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Sink {{ $labels.sink }} gave up on an output. The log says why."

      - alert: WearlineArchiveDamaged
        expr: increase(wearline_archive_unreadable_files_total[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: A file of the archive cannot be read. The log names it; restore it from a backup.

      - alert: WearlineCommitsSlowly
        expr: histogram_quantile(0.99, rate(wearline_commit_seconds_bucket[10m])) > 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Commits take over a second, so alerts come late. Check the disk or Kafka.

      - alert: WearlineArchiveBehind
        expr: wearline_archive_backlog_checkpoints > 0 and deriv(wearline_archive_backlog_bytes[30m]) >= 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: Rows have waited for the archive for an hour. Check the archive before the disk or Kafka fills.

      # Every instance counts the whole plant's machines.
      - alert: WearlineMachineQuarantined
        expr: max by (job) (wearline_notices{kind="quarantined"}) > 0
        labels:
          severity: critical
        annotations:
          summary: A machine is quarantined, and gets no new alerts. Run `wearline quarantine list`.

      - alert: WearlineReloadFailed
        expr: wearline_notices{kind="reload_failed"} > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: New settings were refused, and the next start may fail on them. /api/notices gives the cause.
