# Prometheus alert rules. docs/operations.md says what to do about each.
# Scrape the replicas of one market as one job, whose name starts with "clearing".
groups:
  - name: clearing-server
    rules:
      # The calls of the last five minutes. A series is born at its first call, which increase() would miss.
      - record: clearing:calls:recent
        expr: |
          sum by (job, instance, code) (
            (clearing_rpc_duration_seconds_count unless clearing_rpc_duration_seconds_count offset 5m)
            or increase(clearing_rpc_duration_seconds_count[5m])
          )
      - alert: ClearingDown
        expr: up{job=~"clearing.*"} == 0 or absent(up{job=~"clearing.*"})
        for: 1m
        labels: { severity: critical }
        annotations: { summary: A server cannot be scraped. }
      - alert: ClearingNotReady
        expr: clearing_ready == 0 unless on (job, instance) clearing_problem == 1
        for: 30s
        labels: { severity: critical }
        annotations: { summary: A server is not ready; /readyz says why. }
      - alert: ClearingDiskFault
        expr: clearing_problem{cause="disk"} == 1
        labels: { severity: critical }
        annotations: { summary: "A server's disk hangs or has failed, or its data folder is gone." }
      - alert: ClearingClockFault
        expr: clearing_problem{cause="clock"} == 1
        labels: { severity: critical }
        annotations: { summary: "A server's clock has jumped, or disagrees with its journal or its peers." }
      - alert: ClearingLogRefused
        expr: clearing_problem{cause="log"} == 1
        for: 30s
        labels: { severity: critical }
        annotations: { summary: A replica cannot start or follow the cluster's log. }
      - alert: ClearingEtcdFull
        expr: max by (job) (clearing_problem{cause="etcd_quota"}) == 1
        labels: { severity: critical }
        annotations: { summary: "etcd's quota is spent, so no command can be committed." }
      # The second half reads etcd's own metrics, if they are scraped under a job whose name starts with "etcd".
      - alert: ClearingEtcdFilling
        expr: |
          max by (job) (clearing_etcd_used_ratio) > 0.6
          or max by (job) (etcd_mvcc_db_total_size_in_bytes{job=~"etcd.*"} / etcd_server_quota_backend_bytes) > 0.6
        for: 5m
        labels: { severity: warning }
        annotations: { summary: etcd has used over 60% of its quota. }
      - alert: ClearingEtcdUnwatched
        expr: max by (job) (clearing_etcd_size_unknown) == 1 unless on () etcd_mvcc_db_total_size_in_bytes{job=~"etcd.*"}
        for: 15m
        labels: { severity: warning }
        annotations: { summary: Nothing reports how full etcd is. }
      - alert: ClearingNoLeader
        expr: max by (job) (clearing_leader * clearing_ready) == 0
        for: 15s
        labels: { severity: critical }
        annotations: { summary: No server takes commands or watches the bounds. }
      - alert: ClearingReplicaLagging
        expr: clearing_replica_lag > 100
        for: 1m
        labels: { severity: warning }
        annotations: { summary: A standby is over 100 records behind. }
      - alert: ClearingSlowCommits
        expr: histogram_quantile(0.99, rate(clearing_commit_duration_seconds_bucket[5m])) > 0.25
        for: 5m
        labels: { severity: warning }
        annotations: { summary: One commit in a hundred takes over 250 ms. }
      - alert: ClearingCallsFailing
        expr: clearing:calls:recent{code=~"INTERNAL|UNKNOWN|DATA_LOSS"} > 0
        labels: { severity: critical }
        annotations: { summary: A call failed through no fault of its caller. }
      - alert: ClearingOverloaded
        expr: clearing:calls:recent{code="RESOURCE_EXHAUSTED"} > 0 or increase(clearing_refused_connections_total{reason!="handshake"}[5m]) > 0
        labels: { severity: warning }
        annotations: { summary: A server is shedding calls or connections. }
      - alert: ClearingCallsDenied
        expr: sum by (job, instance) (clearing:calls:recent{code=~"UNAUTHENTICATED|PERMISSION_DENIED"}) > 20
        labels: { severity: warning }
        annotations: { summary: Over 20 calls were denied in five minutes. }
      - alert: ClearingCredentialsStale
        expr: clearing_credentials_stale == 1
        for: 1m
        labels: { severity: warning }
        annotations: { summary: A changed certificate or callers file was refused. }
      - alert: ClearingTokensExpiring
        expr: max by (job) (clearing_callers_expiring) > 0
        labels: { severity: warning }
        annotations: { summary: A caller's tokens expire within a week. }
      - alert: ClearingSubscriberLagging
        expr: clearing_subscriber_lag > 100
        for: 1m
        labels: { severity: warning }
        annotations: { summary: A subscriber is over 100 records behind. }

  # Every replica holds the market, so these listen to the leader alone.
  - name: clearing-market
    rules:
      - alert: ClearingFeedDown
        expr: |
          clearing_feed_trusted{segment="derivatives"} == 0
          and on (job, instance) clearing_assets{state="trading"} > 0
          and on (job, instance) clearing_leader == 1
        for: 30s
        labels: { severity: critical }
        annotations: { summary: "The market is trading with no trusted feed, so no bound can shift by itself." }
      - alert: ClearingSessionWillFail
        expr: clearing_session_foreseen_faults > 0 and clearing_leader == 1
        labels: { severity: critical }
        annotations: { summary: The next session will fail for some assets unless someone acts. }
      - alert: ClearingSessionMissed
        expr: clearing_session_missed == 1 and clearing_leader == 1
        labels: { severity: critical }
        annotations: { summary: A scheduled clearing session did not run. }
      - alert: ClearingAssetsSkipped
        expr: clearing_session_faults > 0 and clearing_leader == 1
        labels: { severity: critical }
        annotations: { summary: The latest session left assets unsettled. }
      - alert: ClearingTradingHalted
        expr: increase(clearing_halts_total[5m]) > 0
        labels: { severity: info }
        annotations: { summary: Trading in an asset was halted. }
      - alert: ClearingApprovalWaiting
        expr: clearing_proposals{state="proposed"} > 0 and on (job, instance) clearing_leader == 1
        for: 15m
        labels: { severity: warning }
        annotations: { summary: Proposals have been waiting for approval for 15 minutes. }
      - alert: ClearingPoorFit
        expr: clearing_curve_inside_ratio < 0.5 and on (job, instance) clearing_leader == 1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: A curve misses most of its quotes. }
