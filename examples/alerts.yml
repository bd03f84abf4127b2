# Prometheus rules for `flowseal audit --metrics`, scraped as the job flowseal-audit.
groups:
  - name: flowseal
    rules:
      - alert: FlowsealPeriodWrong
        expr: flowseal_audit_periods{state="wrong"} > 0
        annotations:
          summary: The database differs from the stream in {{ $value }} periods
      - alert: FlowsealPeriodUnchecked
        expr: time() - flowseal_audit_last_unchecked_seconds < 3600
        annotations:
          summary: Some time has gone unchecked, and can no longer be checked
      - alert: FlowsealFeedDead
        expr: flowseal_audit_feed_up == 0
        for: 5m
        annotations:
          summary: The feed {{ $labels.feed }} has no input, or its seal is no longer saved
      - alert: FlowsealFeedBehind
        expr: flowseal_audit_feed_behind_seconds > 7200
        for: 15m
        annotations:
          summary: The feed {{ $labels.feed }} is two hours behind, so newer periods are not checked
      - alert: FlowsealNothingVerified
        expr: flowseal_audit_unverified_seconds > 7200
        for: 15m
        annotations:
          summary: Periods have closed for two hours, and none of them has verified
      - alert: FlowsealServerDown
        expr: flowseal_audit_server_up == 0
        for: 10m
        annotations:
          summary: The database does not answer the audit
      - alert: FlowsealAuditStalled
        expr: time() - flowseal_audit_last_round_seconds > 3600 or up{job="flowseal-audit"} == 0
        for: 15m
        annotations:
          summary: The audit is not running, is stuck on one question, or is still waiting for a seal
