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

  - name: a known cause has its own alert, in place of the general one
    interval: 1m
    input_series:
      - { series: 'up{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_ready{job="clearing", instance="a"}', values: 0x30 }
      - { series: 'clearing_problem{job="clearing", instance="a", cause="disk"}', values: 1x4 0x25 }
      - { series: 'clearing_problem{job="clearing", instance="a", cause="clock"}', values: 0x4 1x4 0x20 }
      - { series: 'clearing_problem{job="clearing", instance="a", cause="log"}', values: 0x9 1x4 0x15 }
      - { series: 'clearing_problem{job="clearing", instance="a", cause="etcd_quota"}', values: 0x14 1x4 0x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 3m, exp_samples: [{ labels: '{alertname="ClearingDiskFault"}', value: 1 }] }
      - { expr: *firing, eval_time: 8m, exp_samples: [{ labels: '{alertname="ClearingClockFault"}', value: 1 }] }
      - { expr: *firing, eval_time: 13m, exp_samples: [{ labels: '{alertname="ClearingLogRefused"}', value: 1 }] }
      - { expr: *firing, eval_time: 18m, exp_samples: [{ labels: '{alertname="ClearingEtcdFull"}', value: 1 }] }
      - { expr: *firing, eval_time: 23m, exp_samples: [{ labels: '{alertname="ClearingNotReady"}', value: 1 }] }

  - name: etcd's size is taken from the replicas, or else from etcd
    interval: 1m
    input_series:
      - { series: 'up{job="clearing", instance="a"}', values: 1x90 }
      - { series: 'clearing_etcd_used_ratio{job="clearing", instance="a"}', values: 0.5x9 0.7x9 0x70 }
      - { series: 'clearing_etcd_size_unknown{job="clearing", instance="a"}', values: 0x19 1x70 }
      - { series: 'etcd_mvcc_db_total_size_in_bytes{job="etcd", instance="e"}', values: _x50 50x19 70x20 }
      - { series: 'etcd_server_quota_backend_bytes{job="etcd", instance="e"}', values: _x50 100x40 }
    promql_expr_test:
      - { expr: *firing, eval_time: 9m, exp_samples: [] }
      - { expr: *firing, eval_time: 19m, exp_samples: [{ labels: '{alertname="ClearingEtcdFilling"}', value: 1 }] }
      - { expr: *firing, eval_time: 45m, exp_samples: [{ labels: '{alertname="ClearingEtcdUnwatched"}', value: 1 }] }
      - { expr: *firing, eval_time: 65m, exp_samples: [] }
      - { expr: *firing, eval_time: 85m, exp_samples: [{ labels: '{alertname="ClearingEtcdFilling"}', value: 1 }] }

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
      - { series: 'clearing_callers_expiring{job="clearing", instance="a"}', values: 1x30 }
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
          - { labels: '{alertname="ClearingTokensExpiring"}', value: 1 }

  - name: a market in trouble is reported once, by its leader
    interval: 1m
    input_series:
      - { series: 'up{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_leader{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_assets{job="clearing", instance="a", state="trading"}', values: 9x30 }
      - { series: 'clearing_feed_trusted{job="clearing", instance="a", segment="derivatives"}', values: 0x30 }
      - { series: 'clearing_session_missed{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_session_foreseen_faults{job="clearing", instance="a"}', values: 1x30 }
      - { series: 'clearing_session_foreseen_faults{job="clearing", instance="b"}', values: 1x30 }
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
          - { labels: '{alertname="ClearingSessionWillFail"}', value: 1 }
          - { labels: '{alertname="ClearingTradingHalted"}', value: 1 }
