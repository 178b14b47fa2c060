groups:
  - name: motifwatch
    rules:
      - alert: MotifwatchDown
        # A target is motifwatch by the metrics that it has served, since jobs go by any name.
        expr: |-
          up{job="motifwatch"} == 0
          or (up == 0 and on (job, instance) last_over_time(motifwatch_ready[1d]))
          or (absent(motifwatch_ready) and on () absent(up{job="motifwatch"}) unless on ()
            (up == 0 and on (job, instance) last_over_time(motifwatch_ready[1d])))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape motifwatch.
          action: >-
            Read its log. Exit status 2 is a wrong setting. If it runs, check that Prometheus sends the
            token, or set console.public_metrics.

      - alert: MotifwatchNotReady
        expr: motifwatch_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: motifwatch is running, and is not reading.
          action: >-
            Open /readyz, which gives the cause, such as an unreachable broker, a missing topic or a full
            disk. It carries on by itself once that is mended.

      - alert: MotifwatchLag
        expr: |-
          sum without (partition) (motifwatch_source_lag) > 100000
          and sum without (partition) (deriv(motifwatch_source_lag[10m])) >= 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: motifwatch is far behind its source, and is not catching up.
          action: >-
            See which stage is busy on the operations dashboard. Install the fast extra, give it two free
            cores, or lower tau or search_budget.

      - alert: MotifwatchWatermarkStuck
        expr: |-
          changes(motifwatch_watermark_timestamp_seconds[30m]) == 0
          and (
            increase(motifwatch_records_total[10m]) > 0
            or sum without (partition) (motifwatch_source_lag) > 0
          )
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: Records arrive, and event time stands still, so no scan runs.
          action: >-
            Look for a partition that lags, and for late or rejected records in the dead letters. For a feed
            that carries only dates, widen this rule's 30m range to 25h.

      - alert: MotifwatchNoRecords
        expr: increase(motifwatch_records_total[1h]) == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: motifwatch has read nothing for an hour or more.
          action: >-
            Check the system that writes the topic or the file. Lengthen or silence this rule for a feed
            that rests.

      - alert: MotifwatchRejects
        expr: |-
          sum without (reason) (increase(motifwatch_rejected_total[10m]))
            > 0.01 * increase(motifwatch_records_total[10m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the records cannot be used.
          action: >-
            Read the reasons in the dead letters. After a change of format, correct [input] or the producer,
            and send the records again.

      - alert: MotifwatchLateEdges
        expr: increase(motifwatch_late_total[10m]) > 0.01 * increase(motifwatch_records_total[10m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the records come too late to be used.
          action: >-
            They are older than the window. Mend the source that motifwatch_source_late_total names, or
            rebuild with a longer window and refeed the dead letters.

      - alert: MotifwatchSourceBehind
        expr: motifwatch_source_lateness_seconds > 300
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The edges of {{ $labels.partition }} come more than five minutes behind the others.
          action: >-
            They are still used, but its rings are raised that much later. Check its producer and that
            producer's clock. Silence this rule for a source that sends in batches.

      - alert: MotifwatchAlertsSlow
        expr: |-
          histogram_quantile(0.5, rate(motifwatch_alert_delay_seconds_bucket[1h])) > 60
          and increase(motifwatch_alert_delay_seconds_count[1h]) >= 3
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Most new alerts come more than a minute after their last payment.
          action: >-
            See on the operations dashboard whether a source is delayed or has a backlog. Drop this rule for
            a feed that is not live.

      - alert: MotifwatchOffsetsLost
        # A gap is most often found at a start, when increase() has no earlier sample to go by.
        expr: |-
          increase(motifwatch_lost_offsets_total[1h]) > 0
          or max_over_time(motifwatch_lost_offsets_total[1h]) > max_over_time(motifwatch_lost_offsets_total[7d] offset 1h)
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted records before motifwatch had read them.
          action: >-
            The log names the offsets. Replay that period from an export, and lengthen the topic's
            retention.

      - alert: MotifwatchCutOffs
        expr: |-
          sum without (search) (increase(motifwatch_budget_cutoffs_total[30m]))
            > 0.01 * increase(motifwatch_edges_total[30m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: There is more than one cut-off search to 100 edges, so rings may be missed.
          action: Put hubs such as clearing accounts in allow, or raise search_budget.

      - alert: MotifwatchWindowNearlyFull
        expr: motifwatch_window_bytes > 0.85 * motifwatch_window_limit_bytes
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The window is near its memory limit, where the service stops or evicts early.
          action: Raise max_window_memory and restart. That setting may change without a new state.

      - alert: MotifwatchCheckpointOld
        expr: time() - motifwatch_checkpoint_timestamp_seconds > 600
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The last checkpoint is more than ten minutes old.
          action: Check the free space and the permissions of the state folder. The log has the error.

      - alert: MotifwatchWritesFailing
        expr: increase(motifwatch_write_failures_total[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Writes to the {{ $labels.target }} keep failing, and the service waits for them.
          action: >-
            The log has the error. Free some space or mend the target, and the service carries on with
            nothing lost.

      - alert: MotifwatchSinkFailing
        expr: motifwatch_outbox_oldest_seconds > 300
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Alerts have waited more than five minutes for the sink {{ $labels.sink }}.
          action: >-
            Check the receiver, its address and its credentials. The log has its answer. The alerts are
            kept, and are sent when it is back.

      - alert: MotifwatchAlertsParked
        expr: motifwatch_outbox_parked > 0
        labels: {severity: warning}
        annotations:
          summary: The sink {{ $labels.sink }} has refused alerts for good.
          action: >-
            Read its answers under the parked deliveries in the console, mend the cause, and send them again
            from there.
