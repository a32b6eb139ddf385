//! AVPs that a grammar allows, and that change nothing here. They are accepted with or without the
//! M bit, and never read. Refusing one would be a permanent failure, after which a serving node
//! detaches the device.

use crate::dictionary::{IETF, TGPP};

/// Whether this AVP is safe to ignore.
pub(crate) fn contains(code: u32, vendor: u32) -> bool {
    let known = match vendor {
        IETF => IETF_AVPS,
        TGPP => TGPP_AVPS,
        _ => &[],
    };
    known.iter().any(|(known, _name)| *known == code)
}

const IETF_AVPS: &[(u32, &str)] = &[
    // The rest of RFC 6733 section 4.5, all of which every node must support.
    (25, "Class"),
    (27, "Session-Timeout"),
    (33, "Proxy-State"),
    (44, "Acct-Session-Id"),
    (50, "Acct-Multi-Session-Id"),
    (55, "Event-Timestamp"),
    (85, "Acct-Interim-Interval"),
    (261, "Redirect-Host-Usage"),
    (262, "Redirect-Max-Cache-Time"),
    (270, "Session-Binding"),
    (271, "Session-Server-Failover"),
    (272, "Multi-Round-Time-Out"),
    (274, "Auth-Request-Type"),
    (276, "Auth-Grace-Period"),
    (280, "Proxy-Host"),
    (285, "Re-Auth-Request-Type"),
    (287, "Accounting-Sub-Session-Id"),
    (291, "Authorization-Lifetime"),
    (294, "Error-Reporting-Host"),
    (295, "Termination-Cause"),
    (480, "Accounting-Record-Type"),
    (483, "Accounting-Realtime-Required"),
    (485, "Accounting-Record-Number"),
    // Overload and load reports (RFC 7683, RFC 8583), which we do not ask for.
    (623, "OC-OLR"),
    (650, "Load"),
];

const TGPP_AVPS: &[(u32, &str)] = &[
    // In the commands of TS 29.128 and TS 29.336.
    (1675, "IMSI-Group-Id"),
    (3122, "Monitoring-Event-Configuration"),
    (3123, "Monitoring-Event-Report"),
    (3142, "Monitoring-Event-Config-Status"),
    (3143, "Supported-Services"),
    (3154, "S6t-HSS-Cause"),
    (3155, "Enhanced-Coverage-Restriction"),
    (3156, "Enhanced-Coverage-Restriction-Data"),
    (3163, "Group-Reporting-Guard-Timer"),
    (3164, "CIA-Flags"),
    (3165, "Group-Report"),
    (3170, "Suggested-Network-Configuration"),
    (3171, "Monitoring-Event-Report-Status"),
    (3173, "AdditionalIdentifiers"),
    (3184, "Updated-Network-Configuration"),
    (3186, "SCEF-Reference-ID-Ext"),
    (3187, "SCEF-Reference-ID-for-Deletion-Ext"),
    (4209, "Number-of-UEs"),
    // In a Group-Report-Item (TS 29.336 clause 8.4.62).
    (1496, "EPS-Location-Information"),
    (3127, "Monitoring-Type"),
    (3139, "Roaming-Information"),
    (3140, "Reachability-Information"),
    (3141, "IMEI-Change"),
    (3149, "Event-Handling"),
    (3152, "Service-Report"),
    (3162, "Loss-Of-Connectivity-Reason"),
    (3175, "Reporting-Time-Stamp"),
    (3181, "PDN-Connectivity-Status-Report"),
    (4322, "Idle-Status-Indication"),
    // In the commands of T4.
    (3011, "Old-Reference-Number"),
    (3202, "Trigger-Action"),
    (3203, "MTC-Error-Diagnostic"),
];
