# promtool test rules monitoring/alerts.test.yaml
# Each case lists every alert that is firing, so one that fires when it should not fails too.
rule_files: [alerts.yaml]
evaluation_interval: 15s
tests:
  - name: a sound leader and its standby raise nothing
    interval: 1m
    input_series:
      - { series: 'up{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_ready{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_leader{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_assets{job="clearing", instance="a", state="trading"}', values: 9x30 }
      - { series: 'clearing_feed_trusted{job="clearing", instance="a", segment="derivatives"}', values: 1x30 }
      - { series: 'clearing_feed_trusted{job="clearing", instance="a", segment="repo"}', values: 0x30 }
      - { series: 'clearing_halts_total{job="clearing", instance="a"}', values: 4x30 }
      - { series: 'clearing_curve_inside_ratio{job="clearing", instance="a", asset="OIL"}', values: 0.9x30 }
      - { series: 'clearing_proposals{job="clearing", instance="a", state="announced"}', values: 1x30 }
      - { series: 'clearing_rpc_duration_seconds_count{job="clearing", instance="a", code="OK"}', values: 0+900x30 }
      - { series: 'clearing_rpc_duration_seconds_count{job="clearing", instance="a", code="INTERNAL"}', values: 1x30 }
      - { series: 'clearing_rpc_duration_seconds_count{job="clearing", instance="a", code="UNAUTHENTICATED"}', values: 0+1x30 }
      - { series: 'clearing_commit_duration_seconds_bucket{job="clearing", instance="a", le="0.25"}', values: 0+9x30 }
      - { series: 'clearing_commit_duration_seconds_bucket{job="clearing", instance="a", le="+Inf"}', values: 0+9x30 }
      - { series: 'clearing_ready{job="clearing", instance="b"}', values: 1x30 }
      - { series: 'clearing_leader{job="clearing", instance="b"}', values: 0x30 }
      - { series: 'clearing_replica_lag{job="clearing", instance="b"}', values: 3x30 }
      - { series: 'clearing_assets{job="clearing", instance="b", state="trading"}', values: 9x30 }
      - { series: 'clearing_feed_trusted{job="clearing", instance="b", segment="derivatives"}', values: 0x30 }
    promql_expr_test:
      - { expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 25m, exp_samples: [] }

  - name: a closed market needs no feed
    interval: 1m
    input_series:
      - { series: 'up{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_leader{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_assets{job="clearing", instance="a", state="trading"}', values: 0x30 }
      - { series: 'clearing_feed_trusted{job="clearing", instance="a", segment="derivatives"}', values: 0x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 25m, exp_samples: [] }

  - name: a job that is not scraped at all is down
    interval: 1m
    input_series:
      - { series: 'up{job="other"}', values: 1x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [{ labels: '{alertname="ClearingDown"}', value: 1 }] }

  - name: a leader whose storage has failed leads nothing
    interval: 1m
    input_series:
      - { series: 'up{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_leader{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_ready{job="clearing", instance="a"}', values: 1x9 0x20 }
      - { series: 'up{job="clearing", instance="b"}', values: 1x9 0x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 10m, exp_samples: [] }
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - { labels: '{alertname="ClearingDown"}', value: 1 }
          - { labels: '{alertname="ClearingNoLeader"}', value: 1 }
          - { labels: '{alertname="ClearingNotReady"}', value: 1 }

  - name: the first failed call is seen, and then forgotten
    interval: 1m
    input_series:
      - { series: 'up{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_rpc_duration_seconds_count{job="clearing", instance="a", code="INTERNAL"}', values: _x10 1x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 11m, exp_samples: [{ labels: '{alertname="ClearingCallsFailing"}', value: 1 }] }
      - { expr: *firing, eval_time: 17m, exp_samples: [] }

  - name: a server in trouble
    interval: 1m
    input_series:
      - { series: 'up{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_replica_lag{job="clearing", instance="a"}', values: 500x30 }
      - { series: 'clearing_subscriber_lag{job="clearing", instance="a"}', values: 500x30 }
      - { series: 'clearing_credentials_stale{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_commit_duration_seconds_bucket{job="clearing", instance="a", le="0.25"}', values: 0+8x30 }
      - { series: 'clearing_commit_duration_seconds_bucket{job="clearing", instance="a", le="1"}', values: 0+9x30 }
      - { series: 'clearing_commit_duration_seconds_bucket{job="clearing", instance="a", le="+Inf"}', values: 0+9x30 }
      - { series: 'clearing_rpc_duration_seconds_count{job="clearing", instance="a", code="RESOURCE_EXHAUSTED"}', values: 0+1x30 }
      - { series: 'clearing_refused_connections_total{job="clearing", instance="a", reason="limit"}', values: 0+1x30 }
      - { series: 'clearing_rpc_duration_seconds_count{job="clearing", instance="a", code="UNAUTHENTICATED"}', values: 0+3x30 }
      - { series: 'clearing_rpc_duration_seconds_count{job="clearing", instance="a", code="PERMISSION_DENIED"}', values: 0+3x30 }
    promql_expr_test:
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - { labels: '{alertname="ClearingCallsDenied"}', value: 1 }
          - { labels: '{alertname="ClearingCredentialsStale"}', value: 1 }
          - { labels: '{alertname="ClearingOverloaded"}', value: 2 }
          - { labels: '{alertname="ClearingReplicaLagging"}', value: 1 }
          - { labels: '{alertname="ClearingSlowCommits"}', value: 1 }
          - { labels: '{alertname="ClearingSubscriberLagging"}', value: 1 }

  - name: a market in trouble is reported once, by its leader
    interval: 1m
    input_series:
      - { series: 'up{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_leader{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_assets{job="clearing", instance="a", state="trading"}', values: 9x30 }
      - { series: 'clearing_feed_trusted{job="clearing", instance="a", segment="derivatives"}', values: 0x30 }
      - { series: 'clearing_session_missed{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_session_faults{job="clearing", instance="a"}', values: 2x30 }
      - { series: 'clearing_halts_total{job="clearing", instance="a"}', values: 0x22 1x7 }
      - { series: 'clearing_proposals{job="clearing", instance="a", state="proposed"}', values: 1x30 }
      - { series: 'clearing_curve_inside_ratio{job="clearing", instance="a", asset="OIL"}', values: 0.2x30 }
      - { series: 'clearing_leader{job="clearing", instance="b"}', values: 0x30 }
      - { series: 'clearing_session_missed{job="clearing", instance="b"}', values: 1x30 }
      - { series: 'clearing_session_faults{job="clearing", instance="b"}', values: 2x30 }
      - { series: 'clearing_proposals{job="clearing", instance="b", state="proposed"}', values: 1x30 }
      - { series: 'clearing_curve_inside_ratio{job="clearing", instance="b", asset="OIL"}', values: 0.2x30 }
    promql_expr_test:
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - { labels: '{alertname="ClearingApprovalWaiting"}', value: 1 }
          - { labels: '{alertname="ClearingAssetsSkipped"}', value: 1 }
          - { labels: '{alertname="ClearingFeedDown"}', value: 1 }
          - { labels: '{alertname="ClearingPoorFit"}', value: 1 }
          - { labels: '{alertname="ClearingSessionMissed"}', value: 1 }
          - { labels: '{alertname="ClearingTradingHalted"}', value: 1 }
