# promtool test rules deploy/prometheus/rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a short restart is no outage, a long one is
    interval: 1m
    input_series:
      - series: up{job="wearline"}
        values: 1 0 1 1 0x5
    alert_rule_test:
      - {alertname: WearlineDown, eval_time: 2m, exp_alerts: []}
      - alertname: WearlineDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: wearline, severity: critical}
            exp_annotations:
              summary: Wearline does not answer. See whether it runs, and read its last log lines.

  - name: a target that has vanished is an outage
    interval: 1m
    alert_rule_test:
      - alertname: WearlineDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: wearline, severity: critical}
            exp_annotations:
              summary: Wearline does not answer. See whether it runs, and read its last log lines.

  - name: only lasting trouble counts
    interval: 1m
    input_series:
      - series: wearline_part_trouble{part="source mqtt"}
        values: 1 1 1 0 1x10
    alert_rule_test:
      - {alertname: WearlinePartInTrouble, eval_time: 6m, exp_alerts: []}
      - alertname: WearlinePartInTrouble
        eval_time: 10m
        exp_alerts:
          - exp_labels: {part: source mqtt, severity: critical}
            exp_annotations:
              summary: source mqtt keeps failing. /readyz and the log give the cause and the cure.

  - name: one recovery is normal
    interval: 1m
    input_series:
      - series: wearline_engine_faults_total{job="wearline"}
        values: 0 1x19 2+1x10
    alert_rule_test:
      - {alertname: WearlineKeepsRecovering, eval_time: 15m, exp_alerts: []}
      - alertname: WearlineKeepsRecovering
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: wearline, severity: warning}
            exp_annotations:
              summary: The log or the saved state fails again and again. Check the disk or Kafka.

  - name: a backlog that shrinks is left alone
    interval: 1m
    input_series:
      - series: wearline_log_lag_records{instance="catching-up"}
        values: 900000-10000x30
      - series: wearline_log_lag_records{instance="small"}
        values: 0+100x30
      - series: wearline_log_lag_records{instance="stuck"}
        values: 200000x30
    alert_rule_test:
      - alertname: WearlineFallingBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: stuck, severity: warning}
            exp_annotations:
              summary: The backlog is not shrinking, so alerts come late. Add CPU or instances.

  - name: one busy instance is enough
    interval: 1m
    input_series:
      - series: wearline_events_total{job="wearline",instance="a"}
        values: 0x200
      - series: wearline_events_total{job="wearline",instance="b"}
        values: 0+60x90 5400x110
    alert_rule_test:
      - {alertname: WearlineGetsNoEvents, eval_time: 90m, exp_alerts: []}
      - alertname: WearlineGetsNoEvents
        eval_time: 160m
        exp_alerts:
          - exp_labels: {job: wearline, severity: warning}
            exp_annotations:
              summary: No event has come for an hour. Unless the plant is shut, check its gateways.

  - name: a few rejects are normal
    interval: 1m
    input_series:
      - series: wearline_events_total{job="wearline"}
        values: 0+1000x80
      - series: wearline_outputs_total{job="wearline",type="projection"}
        values: 0+500x80
      - series: wearline_outputs_total{job="wearline",type="reject"}
        values: 0+1x40 90+50x39
    alert_rule_test:
      - {alertname: WearlineRejectsInput, eval_time: 40m, exp_alerts: []}
      - alertname: WearlineRejectsInput
        eval_time: 75m
        exp_alerts:
          - exp_labels: {job: wearline, severity: warning}
            exp_annotations:
              summary: There is more than one reject to a hundred events. /api/rejects gives the reasons.

  - name: a single loss is told, for an hour
    interval: 1m
    input_series:
      - series: wearline_source_gaps_total{source="mqtt"}
        values: 0 0 1x90
      - series: wearline_sink_skipped_total{sink="webhook"}
        values: 0 0 1x90
    alert_rule_test:
      - alertname: WearlineSourceGap
        eval_time: 5m
        exp_alerts:
          - exp_labels: {source: mqtt, severity: warning}
            exp_annotations:
              summary: Source mqtt may have missed messages. The log says when.
      - alertname: WearlineSinkSkipped
        eval_time: 5m
        exp_alerts:
          - exp_labels: {sink: webhook, severity: warning}
            exp_annotations:
              summary: Sink webhook gave up on an output. The log says why.
      - {alertname: WearlineSourceGap, eval_time: 70m, exp_alerts: []}
      - {alertname: WearlineSinkSkipped, eval_time: 70m, exp_alerts: []}

  - name: commits turn slow after half an hour
    interval: 1m
    input_series:
      - series: wearline_commit_seconds_bucket{job="wearline",le="1"}
        values: 0+100x30 3050+50x39
      - series: wearline_commit_seconds_bucket{job="wearline",le="3"}
        values: 0+100x70
      - series: wearline_commit_seconds_bucket{job="wearline",le="+Inf"}
        values: 0+100x70
    alert_rule_test:
      - {alertname: WearlineCommitsSlowly, eval_time: 30m, exp_alerts: []}
      - alertname: WearlineCommitsSlowly
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: wearline, severity: warning}
            exp_annotations:
              summary: Commits take over a second, so alerts come late. Check the disk or Kafka.

  - name: a damaged file is told
    interval: 1m
    input_series:
      - series: wearline_archive_unreadable_files_total
        values: 0x10 1x10
    alert_rule_test:
      - {alertname: WearlineArchiveDamaged, eval_time: 9m, exp_alerts: []}
      - alertname: WearlineArchiveDamaged
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A file of the archive cannot be read. The log names it; restore it from a backup.

  - name: an archive that keeps up or catches up is left alone
    interval: 1m
    input_series:
      - series: wearline_archive_backlog_checkpoints{instance="keeping-up"}
        values: 0x30 1 0x30 1 0x30
      - series: wearline_archive_backlog_bytes{instance="keeping-up"}
        values: 0x30 5000 0x30 5000 0x30
      - series: wearline_archive_backlog_checkpoints{instance="catching-up"}
        values: 100-1x90
      - series: wearline_archive_backlog_bytes{instance="catching-up"}
        values: 100000-1000x90
      - series: wearline_archive_backlog_checkpoints{instance="behind"}
        values: 1+1x90
      - series: wearline_archive_backlog_bytes{instance="behind"}
        values: 1000+1000x90
    alert_rule_test:
      - {alertname: WearlineArchiveBehind, eval_time: 50m, exp_alerts: []}
      - alertname: WearlineArchiveBehind
        eval_time: 80m
        exp_alerts:
          - exp_labels: {instance: behind, severity: warning}
            exp_annotations:
              summary: Rows have waited for the archive for an hour. Check the archive before the disk or Kafka fills.

  - name: a quarantine is told once for all instances, and other notices are not
    interval: 1m
    input_series:
      - series: wearline_notices{job="wearline",instance="a",kind="quarantined"}
        values: 0x4 1x4 0x4
      - series: wearline_notices{job="wearline",instance="b",kind="quarantined"}
        values: 0x4 1x4 0x4
      - series: wearline_notices{job="wearline",instance="a",kind="unknown_machines"}
        values: 1x14
    alert_rule_test:
      - {alertname: WearlineMachineQuarantined, eval_time: 3m, exp_alerts: []}
      - alertname: WearlineMachineQuarantined
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: wearline, severity: critical}
            exp_annotations:
              summary: A machine is quarantined, and gets no new alerts. Run `wearline quarantine list`.
      - {alertname: WearlineMachineQuarantined, eval_time: 12m, exp_alerts: []}

  - name: refused settings are told unless they are soon corrected
    interval: 1m
    input_series:
      - series: wearline_notices{instance="corrected",kind="reload_failed"}
        values: 1x4 0x10
      - series: wearline_notices{instance="forgotten",kind="reload_failed"}
        values: 1x15
    alert_rule_test:
      - alertname: WearlineReloadFailed
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: forgotten, kind: reload_failed, severity: warning}
            exp_annotations:
              summary: New settings were refused, and the next start may fail on them. /api/notices gives the cause.
