//! The metrics' `HELP` lines.

use metrics::{describe_counter, describe_gauge, describe_histogram};

pub(super) fn describe() {
    describe_gauge!(
        "scef_accounting_lag_seconds",
        "The age of the oldest accounting record that is not yet in a file."
    );
    describe_counter!("scef_alerts_total", "Threshold alerts that were queued, and delivered.");
    describe_counter!("scef_authentication_failures_total", "Wrong secrets and tokens.");
    describe_gauge!("scef_build_info", "Always 1, with the version as a label.");
    describe_counter!("scef_canary_rollbacks_total", "Canaries that this host has withdrawn.");
    describe_gauge!("scef_clock_step_seconds", "The system's time, less the host's.");
    describe_gauge!("scef_cluster_hosts", "The hosts that this one hears, with itself.");
    describe_counter!("scef_cluster_resends_total", "Times that a host asked for lost messages.");
    describe_counter!(
        "scef_cluster_stale_letters_total",
        "Messages from other hosts that were read too late to act on."
    );
    describe_counter!(
        "scef_decisions_dropped_total",
        "Decisions that the log or a rollout could not keep up with."
    );
    describe_counter!(
        "scef_diameter_connections_refused_total",
        "Diameter connections that were not let in."
    );
    describe_gauge!("scef_diameter_open_requests", "Requests that await the peer's answer.");
    describe_counter!("scef_diameter_peer_requests_total", "Requests from and to the peer.");
    describe_gauge!("scef_diameter_peer_up", "1 while the peer is connected.");
    describe_counter!(
        "scef_diameter_requests_sent_total",
        "Diameter requests of ours, by outcome."
    );
    describe_counter!("scef_diameter_requests_served_total", "Peers' requests, by result code.");
    describe_gauge!("scef_disk_free_bytes", "Free space on the embedded store's disk.");
    describe_gauge!("scef_http_connections", "Open HTTP connections.");
    describe_counter!(
        "scef_http_connections_refused_total",
        "HTTP connections that were over the limit, or failed at TLS."
    );
    describe_histogram!("scef_http_request_seconds", "The time to answer an HTTP request.");
    describe_counter!("scef_http_requests_total", "HTTP requests that have been answered.");
    describe_gauge!("scef_http_unsent_bytes", "Memory counted for answers that have yet to go.");
    describe_counter!("scef_jwks_failures_total", "Failures to fetch an issuer's keys.");
    describe_counter!(
        "scef_notification_attempts_total",
        "Attempts to notify partners, by outcome."
    );
    describe_counter!(
        "scef_notification_overflows_total",
        "Times that a notification stayed in its queue, for want of room among the abandoned."
    );
    describe_counter!(
        "scef_notifications_abandoned_total",
        "Notifications that are kept and no longer tried, by reason."
    );
    describe_counter!(
        "scef_notifications_dropped_total",
        "Undelivered notifications that the host has deleted, by reason."
    );
    describe_counter!("scef_packets_total", "Downlinks and uplinks, by outcome.");
    describe_counter!("scef_policy_calls_total", "Calls to the policy for live traffic.");
    describe_gauge!("scef_policy_chain_version", "The version of the rules that this host serves.");
    describe_counter!("scef_policy_faults_total", "Calls to the policy that failed.");
    describe_counter!("scef_policy_fuel_total", "Fuel that the policy has used on live traffic.");
    describe_gauge!("scef_queue_length", "Work that is waiting in the queue.");
    describe_gauge!(
        "scef_reload_failed",
        "1 while a changed certificate or token file is unusable."
    );
    describe_gauge!(
        "scef_requests_in_service",
        "Partners' requests that have been admitted, and are open."
    );
    describe_counter!("scef_store_commits_total", "Commits to the store, by outcome.");
    describe_gauge!("scef_store_reusable_bytes", "An estimate of what is free inside sled's file.");
    describe_gauge!("scef_store_trouble", "1 while the store is in this condition.");
    describe_histogram!("scef_store_write_seconds", "The time to write a group of commits.");
    describe_gauge!("scef_table_bytes", "The size of the rows of all tables, which are in memory.");
    describe_gauge!("scef_timer_lag_seconds", "How overdue the earliest deadline is.");
    describe_counter!(
        "scef_trace_export_failures_total",
        "Failures to send spans to the collector."
    );
}
