groups:
  - name: headwater
    rules:
      - alert: HeadwaterDown
        expr: up{job="headwater"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
      - alert: HeadwaterPortFailed
        expr: headwater_port_state{state=~"failed|stalled"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} has {{ $labels.state }}."
      - alert: HeadwaterFeedSilent
        expr: >-
          changes(headwater_feed_position_seconds[2m]) == 0
          unless ignoring (state) headwater_port_state{state=~"ended|failed"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} gets no samples."
      - alert: HeadwaterOverloaded
        expr: increase(headwater_shed_batches_total[5m]) > 0 or increase(headwater_shed_opportunities_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} has fallen behind its feed, and drops bursts."
      - alert: HeadwaterMissingBursts
        expr: headwater_missing_bursts == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Channel {{ $labels.channel }} of port {{ $labels.port }} misses its granted bursts. Check the timestamp."
      - alert: HeadwaterLoadHigh
        expr: rate(headwater_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Port {{ $labels.port }} is busy {{ $value | humanizePercentage }} of the time."
      - alert: HeadwaterGpuFailed
        expr: headwater_backend_failed_over == 1
        labels: {severity: warning}
        annotations:
          summary: "The CPU has taken over port {{ $labels.port }} from a failed GPU."
      - alert: HeadwaterFeedGaps
        expr: increase(headwater_feed_gaps_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The feed of port {{ $labels.port }} keeps losing samples."
      - alert: HeadwaterLateMaps
        expr: rate(headwater_late_maps_total[5m]) / rate(headwater_maps_total[5m]) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the MAPs of port {{ $labels.port }} come late."
      - alert: HeadwaterSlowSubscriber
        expr: increase(headwater_dropped_reports_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A subscriber of port {{ $labels.port }} misses reports."
      - alert: HeadwaterUncorrectableCodewords
        expr: >-
          sum without (status) (rate(headwater_codewords_total{status="uncorrectable"}[5m]))
          / sum without (status) (rate(headwater_codewords_total[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Channel {{ $labels.channel }} of port {{ $labels.port }} loses over 1% of its codewords."
      - alert: HeadwaterMerFell
        expr: avg_over_time(headwater_mer_db[1h] offset 15m) - headwater_mer_db > 4
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The MER of channel {{ $labels.channel }} of port {{ $labels.port }} has fallen by over 4 dB."
