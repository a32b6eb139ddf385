//! The bodies that partners receive from the PFD management API (clause 5.11.2).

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
use crate::common::wire::{self, object, some};

pub(super) fn transaction(
    links: &Links,
    partner: &PartnerId,
    it: &PfdTransaction,
    failures: &[Report],
) -> Value {
    let applications = it
        .applications
        .iter()
        .map(|(id, each)| (id.clone(), application(links, partner, it.id, id, each)));
    let by_code: Map<_, _> =
        merged(failures).iter().map(|it| (code(it.code).to_owned(), report(it))).collect();
    let body = json!({
        "self": links.transaction(partner, it.id),
        "supportedFeatures": Features(it.features),
        "pfdDatas": applications.collect::<Map<_, _>>(),
        "pfdReports": Some(by_code).filter(|all| !all.is_empty()),
    });
    let callback = it.outbox.as_ref().map(|outbox| wire::callback_members(links, Api::Pfd, outbox));
    object(joined(body, callback.unwrap_or_default()), None)
}

pub(super) fn application(
    links: &Links,
    partner: &PartnerId,
    transaction: ResourceId,
    id: &str,
    it: &Application,
) -> Value {
    let pfd = |pfd: &Pfd| {
        let body = json!({
            "pfdId": pfd.id,
            "flowDescriptions": some(&pfd.flow_descriptions),
            "urls": some(&pfd.urls),
            "domainNames": some(&pfd.domain_names),
            "dnProtocol": pfd.domain_name_protocol,
        });
        (pfd.id.clone(), object(body, None))
    };
    let body = json!({
        "externalAppId": id,
        "self": links.application(partner, transaction, id),
        "pfds": it.pfds.iter().map(pfd).collect::<Map<_, _>>(),
        "allowedDelay": it.allowed_delay.map(|delay| delay.as_secs()),
        "cachingTime": it.caching_time.map(|time| time.as_secs()),
    });
    object(body, None)
}

/// One report for each failure code.
pub(super) fn merged(reports: &[Report]) -> Vec<Report> {
    let mut by_code = BTreeMap::<FailureCode, Report>::new();
    for report in reports {
        let all = by_code
            .entry(report.code)
            .or_insert_with(|| Report { applications: Vec::new(), ..report.clone() });
        all.applications.extend(report.applications.iter().cloned());
        all.caching_time = all.caching_time.max(report.caching_time);
    }
    by_code.into_values().collect()
}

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
        "failureCode": code(report.code),
        "cachingTime": report.caching_time.map(|time| time.as_secs()),
        "locationArea": (!area.is_empty()).then(|| json!({"locationArea": area})),
    });
    object(body, None)
}

fn code(code: FailureCode) -> &'static str {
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
