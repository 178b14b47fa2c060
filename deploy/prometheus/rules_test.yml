# promtool test rules deploy/prometheus/rules_test.yml
# Each case has a sick instance, which must fire, and a well one, which must not. Samples are a minute apart.
rule_files: [rules.yml]

tests:
  - name: a restart is tolerated, and a lasting stop is not
    interval: 1m
    input_series:
      - {series: 'up{instance="sick", job="motifwatch"}', values: 1 0 0 1x6 0x30}
      - {series: 'up{instance="well", job="motifwatch"}', values: 1x40}
    alert_rule_test:
      - {alertname: MotifwatchDown, eval_time: 4m, exp_alerts: []}
      - alertname: MotifwatchDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: sick, job: motifwatch, severity: critical}
            exp_annotations:
              summary: Prometheus cannot scrape motifwatch.
              action: >-
                Read its log. Exit status 2 is a wrong setting. If it runs, check that Prometheus sends the
                token, or set console.public_metrics.

  - name: under a job that other programs share, only a target that was motifwatch counts
    interval: 1m
    input_series:
      - {series: 'up{instance="sick", job="kubernetes-pods"}', values: 1x9 0x30}
      - {series: 'motifwatch_ready{instance="sick", job="kubernetes-pods"}', values: 1x9 stale}
      - {series: 'up{instance="another program", job="kubernetes-pods"}', values: 0x40}
    alert_rule_test:
      - {alertname: MotifwatchDown, eval_time: 9m, exp_alerts: []}
      - alertname: MotifwatchDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: sick, job: kubernetes-pods, severity: critical}
            exp_annotations: &down
              summary: Prometheus cannot scrape motifwatch.
              action: >-
                Read its log. Exit status 2 is a wrong setting. If it runs, check that Prometheus sends the
                token, or set console.public_metrics.

  - name: a pod that is replaced is not down, and one that vanishes is
    interval: 1m
    input_series:
      - {series: 'up{instance="first", job="pods"}', values: 1x9 stale}
      - {series: 'motifwatch_ready{instance="first", job="pods"}', values: 1x9 stale}
      - {series: 'up{instance="second", job="pods"}', values: _x11 1x19 stale}
      - {series: 'motifwatch_ready{instance="second", job="pods"}', values: _x11 1x19 stale}
    alert_rule_test:
      - {alertname: MotifwatchDown, eval_time: 25m, exp_alerts: []}
      - alertname: MotifwatchDown
        eval_time: 40m
        exp_alerts: [{exp_labels: {severity: critical}, exp_annotations: *down}]

  - name: a source that stays an hour behind fires, and one that stalled once does not
    interval: 1m
    input_series:
      - {series: 'motifwatch_source_lateness_seconds{partition="sick/0"}', values: 3600x30}
      - {series: 'motifwatch_source_lateness_seconds{partition="well/0"}', values: 0x15 900 900 0x13}
    alert_rule_test:
      - alertname: MotifwatchSourceBehind
        eval_time: 17m
        exp_alerts:
          - exp_labels: {partition: sick/0, severity: warning}
            exp_annotations:
              summary: The edges of sick/0 come more than five minutes behind the others.
              action: >-
                They are still used, but its rings are raised that much later. Check its producer and that
                producer's clock. Silence this rule for a source that sends in batches.

  - name: alerts that take minutes fire, and those that take seconds do not
    interval: 1m
    input_series:
      - {series: 'motifwatch_alert_delay_seconds_bucket{instance="sick", le="60.0"}', values: 0x40}
      - {series: 'motifwatch_alert_delay_seconds_bucket{instance="sick", le="300.0"}', values: 0+1x40}
      - {series: 'motifwatch_alert_delay_seconds_bucket{instance="sick", le="+Inf"}', values: 0+1x40}
      - {series: 'motifwatch_alert_delay_seconds_count{instance="sick"}', values: 0+1x40}
      - {series: 'motifwatch_alert_delay_seconds_bucket{instance="well", le="60.0"}', values: 0+1x40}
      - {series: 'motifwatch_alert_delay_seconds_bucket{instance="well", le="300.0"}', values: 0+1x40}
      - {series: 'motifwatch_alert_delay_seconds_bucket{instance="well", le="+Inf"}', values: 0+1x40}
      - {series: 'motifwatch_alert_delay_seconds_count{instance="well"}', values: 0+1x40}
    alert_rule_test:
      - alertname: MotifwatchAlertsSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations:
              summary: Most new alerts come more than a minute after their last payment.
              action: >-
                See on the operations dashboard whether a source is delayed or has a backlog. Drop this rule
                for a feed that is not live.

  - name: not ready for ten minutes
    interval: 1m
    input_series:
      - {series: 'motifwatch_ready{instance="sick"}', values: 0x30}
      - {series: 'motifwatch_ready{instance="well"}', values: 0x5 1x25}
    alert_rule_test:
      - {alertname: MotifwatchNotReady, eval_time: 9m, exp_alerts: []}
      - alertname: MotifwatchNotReady
        eval_time: 11m
        exp_alerts:
          - exp_labels: {instance: sick, severity: critical}
            exp_annotations:
              summary: motifwatch is running, and is not reading.
              action: >-
                Open /readyz, which gives the cause, such as an unreachable broker, a missing topic or a
                full disk. It carries on by itself once that is mended.

  - name: a growing lag fires, and a larger one that shrinks does not
    interval: 1m
    input_series:
      - {series: 'motifwatch_source_lag{instance="sick", partition="t/0"}', values: 60000+1000x40}
      - {series: 'motifwatch_source_lag{instance="well", partition="t/0"}', values: 9000000-100000x40}
      - {series: 'motifwatch_source_lag{instance="sick", partition="t/1"}', values: 60000x40}
      - {series: 'motifwatch_source_lag{instance="well", partition="t/1"}', values: 0x40}
    alert_rule_test:
      - {alertname: MotifwatchLag, eval_time: 10m, exp_alerts: []}
      - alertname: MotifwatchLag
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations:
              summary: motifwatch is far behind its source, and is not catching up.
              action: >-
                See which stage is busy on the operations dashboard. Install the fast extra, give it two
                free cores, or lower tau or search_budget.

  - name: a watermark that stands while records come fires, and that of a quiet stream does not
    interval: 1m
    input_series:
      - {series: 'motifwatch_watermark_timestamp_seconds{instance="sick"}', values: 1000x60}
      - {series: 'motifwatch_watermark_timestamp_seconds{instance="well"}', values: 1000x60}
      - {series: 'motifwatch_records_total{instance="sick"}', values: 0+50x60}
      - {series: 'motifwatch_records_total{instance="well"}', values: 50x60}
    alert_rule_test:
      - {alertname: MotifwatchWatermarkStuck, eval_time: 25m, exp_alerts: []}
      - alertname: MotifwatchWatermarkStuck
        eval_time: 35m
        exp_alerts:
          - exp_labels: {instance: sick, severity: critical}
            exp_annotations:
              summary: Records arrive, and event time stands still, so no scan runs.
              action: >-
                Look for a partition that lags, and for late or rejected records in the dead letters. For a
                feed that carries only dates, widen this rule's 30m range to 25h.

  - name: a feed that has stopped
    interval: 1m
    input_series:
      - {series: 'motifwatch_records_total{instance="sick"}', values: 500x90}
      - {series: 'motifwatch_records_total{instance="well"}', values: 0+1x90}
    alert_rule_test:
      - {alertname: MotifwatchNoRecords, eval_time: 50m, exp_alerts: []}
      - alertname: MotifwatchNoRecords
        eval_time: 65m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations:
              summary: motifwatch has read nothing for an hour or more.
              action: >-
                Check the system that writes the topic or the file. Lengthen or silence this rule for a feed
                that rests.

  - name: 2% rejected for two reasons fires, and 0.5% does not
    interval: 1m
    input_series:
      - {series: 'motifwatch_records_total{instance="sick"}', values: 0+1000x30}
      - {series: 'motifwatch_records_total{instance="well"}', values: 0+1000x30}
      - {series: 'motifwatch_rejected_total{instance="sick", reason="future"}', values: 0+10x30}
      - {series: 'motifwatch_rejected_total{instance="well", reason="future"}', values: 0+5x30}
      - {series: 'motifwatch_rejected_total{instance="sick", reason="bad_time"}', values: 0+10x30}
      - {series: 'motifwatch_rejected_total{instance="well", reason="bad_time"}', values: 0x30}
    alert_rule_test:
      - {alertname: MotifwatchRejects, eval_time: 3m, exp_alerts: []}
      - alertname: MotifwatchRejects
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations:
              summary: Over 1% of the records cannot be used.
              action: >-
                Read the reasons in the dead letters. After a change of format, correct [input] or the
                producer, and send the records again.

  - name: 2% late fires, and 0.5% does not
    interval: 1m
    input_series:
      - {series: 'motifwatch_records_total{instance="sick"}', values: 0+1000x30}
      - {series: 'motifwatch_records_total{instance="well"}', values: 0+1000x30}
      - {series: 'motifwatch_late_total{instance="sick"}', values: 0+20x30}
      - {series: 'motifwatch_late_total{instance="well"}', values: 0+5x30}
    alert_rule_test:
      - {alertname: MotifwatchLateEdges, eval_time: 3m, exp_alerts: []}
      - alertname: MotifwatchLateEdges
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations:
              summary: Over 1% of the records come too late to be used.
              action: >-
                They are older than the window. Mend the source that motifwatch_source_late_total names, or
                rebuild with a longer window and refeed the dead letters.

  - name: a gap found on the first scrape after a long stop
    interval: 1m
    input_series:
      - {series: 'motifwatch_lost_offsets_total{instance="sick"}', values: 0x5 _x120 700x20}
      - {series: 'motifwatch_lost_offsets_total{instance="well"}', values: 700x150}
    alert_rule_test:
      - {alertname: MotifwatchOffsetsLost, eval_time: 4m, exp_alerts: []}
      - alertname: MotifwatchOffsetsLost
        eval_time: 130m
        exp_alerts:
          - exp_labels: {instance: sick, severity: critical}
            exp_annotations:
              summary: Kafka deleted records before motifwatch had read them.
              action: >-
                The log names the offsets. Replay that period from an export, and lengthen the topic's
                retention.

  - name: many cut-offs fire, and a few do not
    interval: 1m
    input_series:
      - {series: 'motifwatch_edges_total{instance="sick"}', values: 0+1000x40}
      - {series: 'motifwatch_edges_total{instance="well"}', values: 0+1000x40}
      - {series: 'motifwatch_budget_cutoffs_total{instance="sick", search="loop"}', values: 0+50x40}
      - {series: 'motifwatch_budget_cutoffs_total{instance="well", search="loop"}', values: 0+1x40}
    alert_rule_test:
      - {alertname: MotifwatchCutOffs, eval_time: 10m, exp_alerts: []}
      - alertname: MotifwatchCutOffs
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations:
              summary: There is more than one cut-off search to 100 edges, so rings may be missed.
              action: Put hubs such as clearing accounts in allow, or raise search_budget.

  - name: a window at 90% fires, and one at 50% does not
    interval: 1m
    input_series:
      - {series: 'motifwatch_window_bytes{instance="sick"}', values: 900x20}
      - {series: 'motifwatch_window_bytes{instance="well"}', values: 500x20}
      - {series: 'motifwatch_window_limit_bytes{instance="sick"}', values: 1000x20}
      - {series: 'motifwatch_window_limit_bytes{instance="well"}', values: 1000x20}
    alert_rule_test:
      - {alertname: MotifwatchWindowNearlyFull, eval_time: 4m, exp_alerts: []}
      - alertname: MotifwatchWindowNearlyFull
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations:
              summary: The window is near its memory limit, where the service stops or evicts early.
              action: Raise max_window_memory and restart. That setting may change without a new state.

  - name: checkpoints that stop
    interval: 1m
    input_series:
      - {series: 'motifwatch_checkpoint_timestamp_seconds{instance="sick"}', values: 0+60x5 300x30}
      - {series: 'motifwatch_checkpoint_timestamp_seconds{instance="well"}', values: 0+60x40}
    alert_rule_test:
      - {alertname: MotifwatchCheckpointOld, eval_time: 18m, exp_alerts: []}
      - alertname: MotifwatchCheckpointOld
        eval_time: 22m
        exp_alerts:
          - exp_labels: {instance: sick, severity: critical}
            exp_annotations:
              summary: The last checkpoint is more than ten minutes old.
              action: >-
                Check the free space and the permissions of the state folder. The log has the error.

  - name: writes that keep failing fire, and one failure does not
    interval: 1m
    input_series:
      - {series: 'motifwatch_write_failures_total{instance="sick", target="store"}', values: 0+10x30}
      - {series: 'motifwatch_write_failures_total{instance="well", target="store"}', values: 0x8 1x20}
    alert_rule_test:
      - {alertname: MotifwatchWritesFailing, eval_time: 8m, exp_alerts: []}
      - alertname: MotifwatchWritesFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: sick, target: store, severity: critical}
            exp_annotations:
              summary: Writes to the store keep failing, and the service waits for them.
              action: >-
                The log has the error. Free some space or mend the target, and the service carries on with
                nothing lost.

  - name: a sink that takes nothing fires, and one that is down briefly does not
    interval: 1m
    input_series:
      - {series: 'motifwatch_outbox_oldest_seconds{instance="sick", sink="webhook"}', values: 0+60x20}
      - {series: 'motifwatch_outbox_oldest_seconds{instance="well", sink="webhook"}', values: 0+60x4 0x20}
    alert_rule_test:
      - {alertname: MotifwatchSinkFailing, eval_time: 5m, exp_alerts: []}
      - alertname: MotifwatchSinkFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: {instance: sick, sink: webhook, severity: critical}
            exp_annotations:
              summary: Alerts have waited more than five minutes for the sink webhook.
              action: >-
                Check the receiver, its address and its credentials. The log has its answer. The alerts are
                kept, and are sent when it is back.

  - name: a parked alert
    interval: 1m
    input_series:
      - {series: 'motifwatch_outbox_parked{instance="sick", sink="webhook"}', values: 0x4 1x10}
      - {series: 'motifwatch_outbox_parked{instance="well", sink="webhook"}', values: 0x20}
    alert_rule_test:
      - {alertname: MotifwatchAlertsParked, eval_time: 3m, exp_alerts: []}
      - alertname: MotifwatchAlertsParked
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: sick, sink: webhook, severity: warning}
            exp_annotations:
              summary: The sink webhook has refused alerts for good.
              action: >-
                Read its answers under the parked deliveries in the console, mend the cause, and send them
                again from there.
