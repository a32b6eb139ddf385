//! The bodies that partners receive from the PFD management API (TS 29.122 clause 5.11.2).

use std::collections::BTreeMap;

use scef_core::api::Api;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::pfd::event::Event;
use scef_core::pfd::report::{AreaKind, FailureCode, Report};
use scef_core::pfd::{Application, Pfd, PfdTransaction};
use scef_web::body::joined;
use serde_json::{Map, Value, json};

use crate::common::features::Features;
use crate::common::links::Links;
use crate::common::wire::{self, non_empty, without_nulls};

/// A PfdManagement, with reports on the applications that have failed.
pub(super) fn transaction(
    links: &Links,
    partner: &PartnerId,
    transaction: &PfdTransaction,
    failures: &[Report],
) -> Value {
    let mut applications = Map::new();
    for (id, stored) in &transaction.applications {
        applications.insert(id.clone(), application(links, partner, transaction.id, id, stored));
    }
    let mut reports = Map::new();
    for failure in merge_by_code(failures) {
        reports.insert(code_name(failure.code).to_owned(), report(&failure));
    }

    let body = json!({
        "self": links.transaction(partner, transaction.id),
        "supportedFeatures": Features(transaction.features),
        "pfdDatas": applications,
        "pfdReports": (!reports.is_empty()).then_some(reports),
    });
    let outbox = transaction.outbox.as_ref();
    let callback = outbox.map(|outbox| wire::callback_members(links, Api::Pfd, outbox));
    without_nulls(joined(body, callback.unwrap_or_default()))
}

/// A PfdData.
pub(super) fn application(
    links: &Links,
    partner: &PartnerId,
    transaction: ResourceId,
    id: &str,
    application: &Application,
) -> Value {
    let pfd = |pfd: &Pfd| {
        let body = json!({
            "pfdId": pfd.id,
            "flowDescriptions": non_empty(&pfd.flow_descriptions),
            "urls": non_empty(&pfd.urls),
            "domainNames": non_empty(&pfd.domain_names),
            "dnProtocol": pfd.domain_name_protocol,
        });
        (pfd.id.clone(), without_nulls(body))
    };
    let body = json!({
        "externalAppId": id,
        "self": links.application(partner, transaction, id),
        "pfds": application.pfds.iter().map(pfd).collect::<Map<_, _>>(),
        "allowedDelay": application.allowed_delay.map(|delay| delay.as_secs()),
        "cachingTime": application.caching_time.map(|time| time.as_secs()),
    });
    without_nulls(body)
}

/// Merges the reports that have the same failure code.
pub(super) fn merge_by_code(reports: &[Report]) -> Vec<Report> {
    let mut by_code = BTreeMap::<FailureCode, Report>::new();
    for report in reports {
        let merged = by_code
            .entry(report.code)
            .or_insert_with(|| Report { applications: Vec::new(), ..report.clone() });
        merged.applications.extend(report.applications.iter().cloned());
        merged.caching_time = merged.caching_time.max(report.caching_time);
    }
    by_code.into_values().collect()
}

/// A PfdReport.
pub(super) fn report(report: &Report) -> Value {
    let member = |kind: &AreaKind| match kind {
        AreaKind::Cell => "cellIds",
        AreaKind::Enodeb => "enodeBIds",
        AreaKind::RoutingArea => "routingAreaIds",
        AreaKind::TrackingArea => "trackingAreaIds",
    };
    let area: Map<_, _> =
        report.area.iter().map(|(kind, ids)| (member(kind).to_owned(), json!(ids))).collect();
    let body = json!({
        "externalAppIds": report.applications,
        "failureCode": code_name(report.code),
        "cachingTime": report.caching_time.map(|time| time.as_secs()),
        "locationArea": (!area.is_empty()).then(|| json!({"locationArea": area})),
    });
    without_nulls(body)
}

fn code_name(code: FailureCode) -> &'static str {
    match code {
        FailureCode::Malfunction => "MALFUNCTION",
        FailureCode::ResourceLimitation => "RESOURCE_LIMITATION",
        FailureCode::ShortDelay => "SHORT_DELAY",
        FailureCode::Duplicated => "APP_ID_DUPLICATED",
        FailureCode::PartialFailure => "PARTIAL_FAILURE",
        FailureCode::Other => "OTHER_REASON",
    }
}

/// The body of a notification about the PFD transaction at this URL.
pub(super) fn notification(transaction: &str, event: &Event) -> Value {
    match event {
        Event::Test => json!({"subscription": transaction}),
        Event::PfdFailures(reports) => reports.iter().map(report).collect(),
    }
}
