# For `promtool test rules`: every alert fires for the sick port, and none for the sound one.
rule_files: [../monitoring/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="headwater",port="sick"}', values: 0+0x60}
      - {series: 'up{job="headwater",port="sound"}', values: 1+0x60}
      - {series: 'headwater_port_state{port="sick",state="stalled"}', values: 1+0x60}
      - {series: 'headwater_port_state{port="sound",state="failed"}', values: 0+0x60}
      - {series: 'headwater_port_state{port="recording",state="ended"}', values: 1+0x60}
      - {series: 'headwater_feed_position_seconds{port="sick"}', values: 5+0x60}
      - {series: 'headwater_feed_position_seconds{port="sound"}', values: 0+60x60}
      - {series: 'headwater_feed_position_seconds{port="recording"}', values: 5+0x60}
      - {series: 'headwater_shed_batches_total{port="sick"}', values: 0+1x60}
      - {series: 'headwater_shed_batches_total{port="sound"}', values: 7+0x60}
      - {series: 'headwater_busy_seconds_total{port="sick"}', values: 0+57x60}
      - {series: 'headwater_busy_seconds_total{port="sound"}', values: 0+42x60}
      - {series: 'headwater_backend_failed_over{port="sick"}', values: 1+0x60}
      - {series: 'headwater_backend_failed_over{port="sound"}', values: 0+0x60}
      - {series: 'headwater_feed_gaps_total{port="sick"}', values: 0+1x60}
      - {series: 'headwater_feed_gaps_total{port="sound"}', values: 7+0x60}
      - {series: 'headwater_maps_total{port="sick"}', values: 0+1000x60}
      - {series: 'headwater_maps_total{port="sound"}', values: 0+1000x60}
      - {series: 'headwater_late_maps_total{port="sick"}', values: 0+20x60}
      - {series: 'headwater_late_maps_total{port="sound"}', values: 0+1x60}
      - {series: 'headwater_dropped_reports_total{port="sick"}', values: 0+1x60}
      - {series: 'headwater_dropped_reports_total{port="sound"}', values: 7+0x60}
      - {series: 'headwater_codewords_total{port="sick",status="clean"}', values: 0+1000x60}
      - {series: 'headwater_codewords_total{port="sick",status="uncorrectable"}', values: 0+20x60}
      - {series: 'headwater_codewords_total{port="sound",status="clean"}', values: 0+1000x60}
      - {series: 'headwater_codewords_total{port="sound",status="uncorrectable"}', values: 0+1x60}
      - {series: 'headwater_mer_db{port="sick"}', values: 33+0x45 27+0x15}
      - {series: 'headwater_mer_db{port="sound"}', values: 33+0x45 32+0x15}
    promql_expr_test:
      - expr: count by (port) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{labels: '{port="sick"}', value: 11}]
