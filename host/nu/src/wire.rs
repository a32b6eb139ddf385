//! Nu's JSON, in both directions.
//!
//! The notification is that of TS 29.250 annex A.3, and the error envelope that of Gw and Gwn,
//! TS 29.251. The provisioning request is UNVERIFIED, and its member names are only in this file.

use std::time::Duration;

use scef_core::pfd::Pfd;
use scef_core::pfd::report::{AreaKind, Content, FailureCode, Order, Report};
use serde_json::{Map, Value, json};

const CODES: [(FailureCode, &str); 5] = [
    (FailureCode::Malfunction, "MALFUNCTION"),
    (FailureCode::ResourceLimitation, "RESOURCES_LIMITATION"),
    (FailureCode::ShortDelay, "TOO_SHORT_ALLOWED_DELAY"),
    (FailureCode::PartialFailure, "PARTIAL_FAILURE"),
    (FailureCode::Other, "OTHER_REASON"),
];

const AREAS: [(AreaKind, &str); 5] = [
    (AreaKind::Cell, "cell-ids"),
    (AreaKind::Enodeb, "enodeb-ids"),
    (AreaKind::Enodeb, "extended-enodeb-ids"),
    (AreaKind::RoutingArea, "routing-area-ids"),
    (AreaKind::TrackingArea, "tracking-area-ids"),
];

/// Removes an object's members that are null, false or empty.
fn without_empty_members(mut value: Value) -> Value {
    if let Value::Object(members) = &mut value {
        let empty = [Value::Null, json!(false), json!([]), json!({})];
        members.retain(|_, member| !empty.contains(member));
    }
    value
}

fn items<'a>(value: &'a Value, member: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    value.get(member).and_then(Value::as_array).into_iter().flatten()
}

fn text(value: &Value, member: &str) -> Option<String> {
    value.get(member)?.as_str().map(str::to_owned)
}

fn texts(value: &Value, member: &str) -> Vec<String> {
    items(value, member).filter_map(Value::as_str).map(str::to_owned).collect()
}

fn seconds(value: &Value, member: &str) -> Option<Duration> {
    value.get(member)?.as_u64().map(Duration::from_secs)
}

/// The body of a provisioning request. The PFDF is to send later reports to `notification_uri`.
pub fn encode_orders(orders: &[Order], notification_uri: &str) -> Value {
    let order = |Order { application, allowed_delay, content }: &Order| {
        // In a partial update, a PFD with nothing but its identifier is one to delete.
        let pfds: Vec<_> = match content {
            Content::Full(pfds) => pfds.iter().map(encode_pfd).collect(),
            Content::Partial { changed, removed } => changed
                .iter()
                .map(encode_pfd)
                .chain(removed.iter().map(|id| json!({"pfd-identifier": id})))
                .collect(),
            Content::Remove => Vec::new(),
        };
        without_empty_members(json!({
            "application-identifier": application,
            "allowed-delay": allowed_delay.map(|delay| delay.as_secs()),
            "removal-flag": *content == Content::Remove,
            "partial-flag": matches!(content, Content::Partial { .. }),
            "scef-notification-uri": (*content != Content::Remove).then_some(notification_uri),
            "pfds": pfds,
        }))
    };
    orders.iter().map(order).collect()
}

/// One PFD, as it appears in a provisioning request.
pub fn encode_pfd(pfd: &Pfd) -> Value {
    without_empty_members(json!({
        "pfd-identifier": pfd.id,
        "flow-descriptions": pfd.flow_descriptions,
        "urls": pfd.urls,
        "domain-names": pfd.domain_names,
        "dn-protocol": pfd.domain_name_protocol,
    }))
}

/// Reads a provisioning request: each order, with the URI for its reports. Returns `None` if the
/// body is not a list of orders.
pub fn decode_orders(body: &Value) -> Option<Vec<(Order, Option<String>)>> {
    let with_uri = |value| Some((decode_order(value)?, text(value, "scef-notification-uri")));
    body.as_array()?.iter().map(with_uri).collect()
}

fn decode_order(value: &Value) -> Option<Order> {
    let pfds: Vec<_> = items(value, "pfds").map(decode_pfd).collect::<Option<_>>()?;
    let flag = |name| value.get(name) == Some(&Value::Bool(true));
    let content = if flag("removal-flag") {
        Content::Remove
    } else if flag("partial-flag") {
        let has_only_id = |pfd: &Pfd| *pfd == Pfd { id: pfd.id.clone(), ..Pfd::default() };
        let (removed, changed): (Vec<_>, _) = pfds.into_iter().partition(has_only_id);
        Content::Partial { changed, removed: removed.into_iter().map(|pfd| pfd.id).collect() }
    } else {
        Content::Full(pfds)
    };
    Some(Order {
        application: text(value, "application-identifier")?,
        allowed_delay: seconds(value, "allowed-delay"),
        content,
    })
}

fn decode_pfd(value: &Value) -> Option<Pfd> {
    Some(Pfd {
        id: text(value, "pfd-identifier")?,
        flow_descriptions: texts(value, "flow-descriptions"),
        urls: texts(value, "urls"),
        domain_names: texts(value, "domain-names"),
        domain_name_protocol: text(value, "dn-protocol"),
    })
}

fn encode_reports(reports: &[Report]) -> Value {
    let report = |report: &Report| {
        let name = |kind: &AreaKind| {
            AREAS.iter().find(|(known, _)| known == kind).map(|(_, name)| (*name).to_owned())
        };
        let area: Map<_, _> =
            report.area.iter().filter_map(|(kind, ids)| Some((name(kind)?, json!(ids)))).collect();
        let code = CODES.iter().find(|(code, _)| *code == report.code).map(|(_, name)| name);
        without_empty_members(json!({
            "application-ids": report.applications,
            "pfd-failure-code": code,
            "caching-time": report.caching_time.map(|time| time.as_secs()),
            "user-plane-location-area": area,
        }))
    };
    reports.iter().map(report).collect()
}

/// The body of the PFDF's answer to a provisioning request.
pub fn encode_answer(reports: &[Report]) -> Value {
    match reports {
        [] => json!({"success-message": "The PFDs are provisioned."}),
        _ => json!({"errors": [{
            "error-type": "application",
            "error-message": "Some PFDs are not provisioned as asked.",
            "error-info": {"pfd-reports": encode_reports(reports)},
        }]}),
    }
}

/// The body of the PFDF's later notification of failures.
pub fn encode_notification(reports: &[Report]) -> Value {
    json!({"notification-pfd-reports": encode_reports(reports)})
}

/// The reports in an answer or a notification, wherever they lie in it.
pub fn decode_reports(body: &Value) -> Vec<Report> {
    let within = |(name, value): (&String, &Value)| match value.as_array() {
        Some(reports) if name.ends_with("pfd-reports") => {
            reports.iter().map(decode_report).collect()
        }
        _ => decode_reports(value),
    };
    match body {
        Value::Object(members) => members.iter().flat_map(within).collect(),
        Value::Array(items) => items.iter().flat_map(decode_reports).collect(),
        _ => Vec::new(),
    }
}

fn decode_report(value: &Value) -> Report {
    let code_name = text(value, "pfd-failure-code");
    let code = CODES
        .iter()
        .find(|(_, name)| code_name.as_deref() == Some(name))
        .map_or(FailureCode::Other, |(code, _)| *code);
    let mut report = Report {
        applications: texts(value, "application-ids"),
        code,
        caching_time: seconds(value, "caching-time"),
        area: Default::default(),
    };

    let Some(area) = value.get("user-plane-location-area") else { return report };
    for (kind, name) in AREAS {
        for id in texts(area, name) {
            report.area.entry(kind).or_default().push(id);
        }
    }
    report
}
