# For `promtool test rules`. Each case has series that must fire the alert, and similar ones that must not.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{instance="a", job="scef"}', values: 0x5}
      - {series: 'up{instance="b", job="scef"}', values: 1 1 1 1 0 0}
      - {series: 'up{instance="c", job="other"}', values: 0x5}
    alert_rule_test:
      - alertname: ScefDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, job: scef, severity: critical}
            exp_annotations: {summary: "a cannot be scraped. Check that it runs, and that the scrape's token has not expired."}
  - interval: 1m
    input_series:
      - {series: 'scef_http_requests_total{instance="a", procedure="nidd-downlink", cause="SYSTEM_FAILURE"}', values: 0+5x10}
      - {series: 'scef_http_requests_total{instance="a", procedure="nidd-downlink"}', values: 0+95x10}
      - {series: 'scef_http_requests_total{instance="b", procedure="nidd-downlink", cause="QUOTA_EXCEEDED"}', values: 0+95x10}
    alert_rule_test:
      - alertname: ScefRequestsFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: a, procedure: nidd-downlink, severity: critical}
            exp_annotations: {summary: "a fails over 1% of nidd-downlink requests. Read the errors in its log, and check its store."}
  - interval: 1m
    input_series:
      - {series: 'scef_http_requests_total{instance="a", procedure="nidd-downlink", cause="NF_CONGESTION"}', values: 0+60x10}
      - {series: 'scef_http_requests_total{instance="b", procedure="none", cause="NF_CONGESTION"}', values: 0+60x10}
    alert_rule_test:
      - alertname: ScefOverloaded
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a is shedding requests. Look for a slow peer or store; otherwise raise overload.max_requests, or add a host."}
  - interval: 1m
    input_series:
      - {series: 'scef_packets_total{instance="a", direction="downlink", outcome="failed"}', values: 0+5x30}
      - {series: 'scef_packets_total{instance="a", direction="downlink", outcome="delivered"}', values: 0+10x30}
      - {series: 'scef_packets_total{instance="a", direction="downlink", outcome="buffered"}', values: 0+15x30}
      - {series: 'scef_packets_total{instance="b", direction="downlink", outcome="failed"}', values: 0+0.2x30}
    alert_rule_test:
      - alertname: ScefDownlinksFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Over 20% of downlinks fail at a. Check the serving nodes, and the causes on the dashboard."}
  - interval: 1m
    input_series:
      - {series: 'scef_notification_attempts_total{instance="a", outcome="given_up"}', values: _x25 1x5}
      - {series: 'scef_notification_attempts_total{instance="a", outcome="failed"}', values: 0+9x30}
      - {series: 'scef_notification_attempts_total{instance="b", outcome="given_up"}', values: 1x30}
    alert_rule_test:
      - alertname: ScefNotificationsGivenUp
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, outcome: given_up, severity: warning}
            exp_annotations: {summary: 'a has abandoned notifications. Find "gave up a notification" in its log, have the partner mend its callback, and run `scef notification resend`.'}
  - interval: 1m
    input_series:
      - {series: 'scef_notification_overflows_total{instance="a"}', values: 0+1x30}
      - {series: 'scef_notification_overflows_total{instance="b"}', values: 4x30}
      - {series: 'scef_notifications_dropped_total{instance="a", reason="expired"}', values: _x25 1x5}
      - {series: 'scef_notifications_dropped_total{instance="b", reason="expired"}', values: 1x30}
      - {series: 'scef_notifications_dropped_total{instance="b", reason="partner_removed"}', values: 0+9x30}
    alert_rule_test:
      - alertname: ScefNotificationsOverflow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: 'A partner of a has as many abandoned notifications as it may, so its queues are stuck. Find "no room to abandon" in the log.'}
      - alertname: ScefNotificationsDropped
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, reason: expired, severity: warning}
            exp_annotations: {summary: 'a has dropped undelivered notifications for good, as expired. Find "dropped notifications" in its log.'}
  - interval: 1m
    input_series:
      - {series: 'scef_authentication_failures_total{instance="a", door="admin"}', values: 0+60x15}
      - {series: 'scef_authentication_failures_total{instance="b", door="t8"}', values: 0+2x15}
    alert_rule_test:
      - alertname: ScefAuthenticationFailures
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, door: admin, severity: warning}
            exp_annotations: {summary: "a keeps refusing admin credentials. Find the client, and renew its credentials or block it."}
  - interval: 1m
    input_series:
      - {series: 'scef_http_connections_refused_total{instance="a", listener="t8", cause="limit"}', values: 0+1x15}
      - {series: 'scef_http_connections_refused_total{instance="b", listener="t8", cause="tls"}', values: 0+1x15}
    alert_rule_test:
      - alertname: ScefConnectionsRefused
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, listener: t8, cause: limit, severity: warning}
            exp_annotations: {summary: "The t8 listener of a is full. Find who holds its connections, or raise max_connections."}
  - interval: 1m
    input_series:
      - {series: 'scef_diameter_peer_up{instance="a", job="scef", peer="hss"}', values: 0x5}
      - {series: 'scef_diameter_peer_up{instance="b", job="scef", peer="hss"}', values: 0x5}
      - {series: 'scef_diameter_peer_up{instance="a", job="scef", peer="mme"}', values: 0x5}
      - {series: 'scef_diameter_peer_up{instance="b", job="scef", peer="mme"}', values: 1x5}
    alert_rule_test:
      - alertname: ScefPeerDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: scef, peer: hss, severity: critical}
            exp_annotations: {summary: "No host is connected to hss. Check that node and the way to it; the log says why the link ended."}
  - interval: 1m
    input_series:
      - {series: 'scef_diameter_requests_sent_total{instance="a", command="NIR", outcome="failure"}', values: 0+9x15}
      - {series: 'scef_diameter_requests_sent_total{instance="a", command="NIR", outcome="success"}', values: 0+1x15}
      - {series: 'scef_diameter_requests_sent_total{instance="b", command="TDR", outcome="failure"}', values: 0+9x15}
    alert_rule_test:
      - alertname: ScefDiameterRequestsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, command: NIR, severity: warning}
            exp_annotations: {summary: "Most NIR requests of a fail. Check the HSS or SMS-SC, and that it knows the partners' devices."}
  - interval: 1m
    input_series:
      - {series: 'scef_policy_faults_total{instance="a", policy="quota", cause="POLICY_TRAPPED"}', values: _x15 1x5}
      - {series: 'scef_policy_faults_total{instance="b", policy="old", cause="POLICY_TRAPPED"}', values: 3x20}
    alert_rule_test:
      - alertname: ScefPolicyFaults
        eval_time: 20m
        exp_alerts:
          - exp_labels: {policy: quota, cause: POLICY_TRAPPED, severity: warning}
            exp_annotations: {summary: "Policy quota fails with POLICY_TRAPPED. Read `scef policy log --refused`, and roll it back or raise its limits."}
  - interval: 1m
    input_series:
      - {series: 'scef_canary_rollbacks_total{instance="a"}', values: 1x35 2x4}
      - {series: 'scef_canary_rollbacks_total{instance="b"}', values: 1x40}
    alert_rule_test:
      - alertname: ScefCanaryWithdrawn
        eval_time: 40m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a has withdrawn a canary. Read why in `scef policy history` before trying again."}
  - interval: 1m
    input_series:
      - {series: 'scef_decisions_dropped_total{instance="a"}', values: 0+9x15}
      - {series: 'scef_decisions_dropped_total{instance="b"}', values: 0 9x14}
    alert_rule_test:
      - alertname: ScefDecisionsDropped
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "The decision log of a has gaps. Check its disk, and do not trust a replay of this time."}
  - interval: 1m
    input_series:
      - {series: 'scef_store_trouble{instance="a", condition="failing"}', values: 1x3}
      - {series: 'scef_store_trouble{instance="b", condition="full"}', values: 1x3}
    alert_rule_test:
      - alertname: ScefStoreFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: a, condition: failing, severity: critical}
            exp_annotations: {summary: "The store of a is failing. Check its disk or PostgreSQL; the log has the error."}
  - interval: 1m
    input_series:
      - {series: 'scef_store_trouble{instance="a", condition="full"}', values: 0 1}
      - {series: 'scef_store_trouble{instance="b", condition="full"}', values: 1 0}
    alert_rule_test:
      - alertname: ScefStoreFull
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: a, condition: full, severity: critical}
            exp_annotations: {summary: "a refuses new work for want of disk. Move finished accounting files away, or grow the volume."}
  - interval: 1m
    input_series:
      - {series: 'scef_disk_free_bytes{instance="a"}', values: 9000000000-30000000x40}
      - {series: 'scef_disk_free_bytes{instance="b"}', values: 9000000000-1000000x40}
    alert_rule_test:
      - alertname: ScefDiskFilling
        eval_time: 40m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "The disk of a will be full within 6 hours. Move finished accounting files away, or grow the volume."}
  - interval: 1m
    input_series:
      - {series: 'scef_store_write_seconds_bucket{instance="a", le="0.25"}', values: 0+90x15}
      - {series: 'scef_store_write_seconds_bucket{instance="a", le="1"}', values: 0+100x15}
      - {series: 'scef_store_write_seconds_bucket{instance="a", le="+Inf"}', values: 0+100x15}
      - {series: 'scef_store_write_seconds_bucket{instance="b", le="0.25"}', values: 0+100x15}
      - {series: 'scef_store_write_seconds_bucket{instance="b", le="+Inf"}', values: 0+100x15}
    alert_rule_test:
      - alertname: ScefStoreSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Over 1% of the writes of a take 250 ms. Check the latency of its disk or PostgreSQL."}
  - interval: 1m
    input_series:
      - {series: 'scef_timer_lag_seconds{instance="a"}', values: 60x6}
      - {series: 'scef_timer_lag_seconds{instance="b"}', values: 1x6}
    alert_rule_test:
      - alertname: ScefTimersLate
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Expiries and retries are late at a. Check its CPU and its store, or add a host."}
  - interval: 1m
    input_series:
      - {series: 'scef_accounting_lag_seconds{instance="a"}', values: 0+60x12}
      - {series: 'scef_accounting_lag_seconds{instance="b"}', values: 1x12}
    alert_rule_test:
      - alertname: ScefAccountingLate
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Accounting records are piling up at a. Check that accounting.directory can be written."}
  - interval: 1m
    input_series:
      - {series: 'scef_cluster_hosts{instance="a", job="scef"}', values: 1x6}
      - {series: 'scef_cluster_hosts{instance="b", job="scef"}', values: 2x6}
    alert_rule_test:
      - alertname: ScefClusterSplit
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: a, job: scef, severity: critical}
            exp_annotations: {summary: "a does not hear all the other hosts. Compare `scef hosts` on each, and check their way to PostgreSQL."}
  - interval: 1m
    input_series:
      - {series: 'scef_policy_chain_version{instance="a", job="scef"}', values: 7x6}
      - {series: 'scef_policy_chain_version{instance="b", job="scef"}', values: 8x6}
    alert_rule_test:
      - alertname: ScefPoliciesDiffer
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: a, job: scef, severity: critical}
            exp_annotations: {summary: 'a serves older policies than the others. Find "cannot follow" in its log, and keep traffic from it meanwhile.'}
  - interval: 1m
    input_series:
      - {series: 'scef_clock_step_seconds{instance="a"}', values: -60x11}
      - {series: 'scef_clock_step_seconds{instance="b"}', values: 0.1x11}
    alert_rule_test:
      - alertname: ScefClockStepped
        eval_time: 11m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "The time that a keeps is not its system's. Mend NTP, on PostgreSQL's machine too, and then restart the host."}
  - interval: 1m
    input_series:
      - {series: 'scef_reload_failed{instance="a", setting="t8.tls"}', values: 1x6}
      - {series: 'scef_reload_failed{instance="b", setting="t8.tls"}', values: 1 1 0x4}
    alert_rule_test:
      - alertname: ScefReloadFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: a, setting: t8.tls, severity: warning}
            exp_annotations: {summary: "a cannot reload t8.tls, and keeps the old. Mend the files; the log says what is wrong."}
  - interval: 1m
    input_series:
      - {series: 'scef_jwks_failures_total{instance="a"}', values: 1+1x15}
      - {series: 'scef_jwks_failures_total{instance="b"}', values: 1x15}
    alert_rule_test:
      - alertname: ScefIssuerUnreachable
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a cannot fetch a token issuer's keys. Check the issuer before it changes them."}
