# Prometheus rules for hosts that are scraped as the job "scef":
#
#   - job_name: scef
#     authorization: {credentials_file: scef-viewer.token}
#     static_configs: [{targets: ["127.0.0.1:8081"]}]
#
# A counter is absent until its first event, so increase() misses that event. Where a single event
# matters, the rule also fires on a new series. A gap in the scrapes can trigger such a rule too.
groups:
  - name: scef-procedures
    rules:
      - alert: ScefDown
        expr: up{job="scef"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped. Check that it runs, and that the scrape's token has not expired."
      - alert: ScefRequestsFailing
        expr: |
          sum by (instance, procedure) (rate(scef_http_requests_total{procedure!="none", cause="SYSTEM_FAILURE"}[5m]))
            / sum by (instance, procedure) (rate(scef_http_requests_total{procedure!="none"}[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails over 1% of {{ $labels.procedure }} requests. Read the errors in its log, and check its store."
      - alert: ScefOverloaded
        expr: sum by (instance) (rate(scef_http_requests_total{procedure!="none", cause="NF_CONGESTION"}[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is shedding requests. Look for a slow peer or store; otherwise raise overload.max_requests, or add a host."
      - alert: ScefDownlinksFailing
        expr: |
          sum by (instance) (rate(scef_packets_total{direction="downlink", outcome="failed"}[15m]))
            / sum by (instance) (rate(scef_packets_total{direction="downlink", outcome!="buffered"}[15m])) > 0.2
          and sum by (instance) (increase(scef_packets_total{direction="downlink", outcome="failed"}[15m])) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over 20% of downlinks fail at {{ $labels.instance }}. Check the serving nodes, and the causes on the dashboard."
      - alert: ScefNotificationsGivenUp
        expr: |
          increase(scef_notification_attempts_total{outcome="given_up"}[15m]) > 0
          or (scef_notification_attempts_total{outcome="given_up"} unless scef_notification_attempts_total offset 15m)
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has abandoned notifications. Find "gave up a notification" in its log, have the partner mend its callback, and run `scef notification resend`.'
      - alert: ScefNotificationsOverflow
        expr: increase(scef_notification_overflows_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: 'A partner of {{ $labels.instance }} has as many abandoned notifications as it may, so its queues are stuck. Find "no room to abandon" in the log.'
      - alert: ScefNotificationsDropped
        expr: |
          increase(scef_notifications_dropped_total{reason!="partner_removed"}[15m]) > 0
          or (scef_notifications_dropped_total{reason!="partner_removed"} unless scef_notifications_dropped_total offset 15m)
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has dropped undelivered notifications for good, as {{ $labels.reason }}. Find "dropped notifications" in its log.'
      - alert: ScefAuthenticationFailures
        expr: rate(scef_authentication_failures_total[5m]) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps refusing {{ $labels.door }} credentials. Find the client, and renew its credentials or block it."
      - alert: ScefConnectionsRefused
        expr: rate(scef_http_connections_refused_total{cause="limit"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.listener }} listener of {{ $labels.instance }} is full. Find who holds its connections, or raise max_connections."

  - name: scef-peers
    rules:
      # One host's connection serves its whole cluster, so give each cluster its own job.
      - alert: ScefPeerDown
        expr: max by (job, peer) (scef_diameter_peer_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No host is connected to {{ $labels.peer }}. Check that node and the way to it; the log says why the link ended."
      - alert: ScefDiameterRequestsFailing
        expr: |
          sum by (instance, command) (rate(scef_diameter_requests_sent_total{command!="TDR", outcome="failure"}[5m]))
            / sum by (instance, command) (rate(scef_diameter_requests_sent_total[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Most {{ $labels.command }} requests of {{ $labels.instance }} fail. Check the HSS or SMS-SC, and that it knows the partners' devices."

  - name: scef-policies
    rules:
      - alert: ScefPolicyFaults
        expr: |
          sum by (policy, cause) (
            increase(scef_policy_faults_total[10m]) > 0
            or (scef_policy_faults_total unless scef_policy_faults_total offset 10m)
          )
        labels: {severity: warning}
        annotations:
          summary: "Policy {{ $labels.policy }} fails with {{ $labels.cause }}. Read `scef policy log --refused`, and roll it back or raise its limits."
      - alert: ScefCanaryWithdrawn
        expr: |
          increase(scef_canary_rollbacks_total[30m]) > 0
          or (scef_canary_rollbacks_total unless scef_canary_rollbacks_total offset 30m)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has withdrawn a canary. Read why in `scef policy history` before trying again."
      - alert: ScefDecisionsDropped
        expr: rate(scef_decisions_dropped_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The decision log of {{ $labels.instance }} has gaps. Check its disk, and do not trust a replay of this time."

  - name: scef-store
    rules:
      - alert: ScefStoreFailing
        expr: scef_store_trouble{condition="failing"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The store of {{ $labels.instance }} is failing. Check its disk or PostgreSQL; the log has the error."
      - alert: ScefStoreFull
        expr: scef_store_trouble{condition="full"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses new work for want of disk. Move finished accounting files away, or grow the volume."
      - alert: ScefDiskFilling
        expr: predict_linear(scef_disk_free_bytes[1h], 6 * 3600) < 256 * 2^20
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} will be full within 6 hours. Move finished accounting files away, or grow the volume."
      - alert: ScefStoreSlow
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(scef_store_write_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of the writes of {{ $labels.instance }} take 250 ms. Check the latency of its disk or PostgreSQL."
      - alert: ScefTimersLate
        expr: scef_timer_lag_seconds > 30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Expiries and retries are late at {{ $labels.instance }}. Check its CPU and its store, or add a host."
      - alert: ScefAccountingLate
        expr: scef_accounting_lag_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Accounting records are piling up at {{ $labels.instance }}. Check that accounting.directory can be written."

  - name: scef-hosts
    rules:
      - alert: ScefClusterSplit
        expr: scef_cluster_hosts < on (job) group_left count by (job) (scef_cluster_hosts)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not hear all the other hosts. Compare `scef hosts` on each, and check their way to PostgreSQL."
      - alert: ScefPoliciesDiffer
        expr: scef_policy_chain_version < on (job) group_left max by (job) (scef_policy_chain_version)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} serves older policies than the others. Find "cannot follow" in its log, and keep traffic from it meanwhile.'
      - alert: ScefClockStepped
        expr: abs(scef_clock_step_seconds) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The time that {{ $labels.instance }} keeps is not its system's. Mend NTP, on PostgreSQL's machine too, and then restart the host."
      - alert: ScefReloadFailed
        expr: scef_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reload {{ $labels.setting }}, and keeps the old. Mend the files; the log says what is wrong."
      - alert: ScefIssuerUnreachable
        expr: increase(scef_jwks_failures_total[15m]) > 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot fetch a token issuer's keys. Check the issuer before it changes them."
