//! The sentences and tables that the terminal and the HTML page both show.

use std::collections::BTreeMap;
use std::time::Duration;

use scef_core::meter::{Scope, Span};
use scef_core::time::format_duration;
use scef_sandbox::types::{Counts, Delay, Expectation, Limit, Report};

/// A table with a title. Its cells are not escaped.
pub(crate) struct Section {
    pub title: &'static str,
    pub headings: &'static [&'static str],
    pub rows: Vec<Vec<String>>,
}

/// Says whether the scenario passed, and how large it was.
pub(crate) fn headline(report: &Report) -> String {
    let verdict = if !report.passed {
        "FAILED"
    } else if report.expectations.is_empty() {
        "played, with nothing expected"
    } else {
        "passed"
    };
    let Report { name, devices, duration, seed, .. } = report;
    format!("{name}: {verdict}. {devices} devices for {duration}, seed {seed}.")
}

/// Says when the first packet was refused, and why.
pub(crate) fn first_breach(report: &Report) -> String {
    let Some(breach) = &report.first_breach else { return "No packet was refused.".into() };
    format!(
        "First breach, after {}, at {}: {}, {}",
        format_duration(breach.after.0),
        breach.device,
        breach.cause,
        breach.detail
    )
}

/// Returns the report's tables, without those that have no rows.
pub(crate) fn sections(report: &Report) -> Vec<Section> {
    let mut sections =
        vec![packets(report), causes(report), delay(report), limits(report), expectations(report)];
    sections.retain(|section| !section.rows.is_empty());
    sections
}

fn directions(report: &Report) -> [(&'static str, &Counts); 2] {
    [("downlink", &report.downlink), ("uplink", &report.uplink)]
}

fn packets(report: &Report) -> Section {
    let total = |by_cause: &BTreeMap<String, u64>| by_cause.values().sum::<u64>();
    let row = |(direction, counts): (&str, &Counts)| {
        let Counts { offered, accepted, delivered, pending, .. } = *counts;
        let numbers =
            [offered, accepted, total(&counts.refused), delivered, total(&counts.expired), pending];
        [direction.to_owned()].into_iter().chain(numbers.map(|number| number.to_string())).collect()
    };
    Section {
        title: "Packets",
        headings: &[
            "direction",
            "offered",
            "accepted",
            "refused",
            "delivered",
            "expired",
            "pending",
        ],
        rows: directions(report).map(row).into(),
    }
}

fn causes(report: &Report) -> Section {
    let mut rows = Vec::new();
    for (direction, counts) in directions(report) {
        for (outcome, by_cause) in [("refused", &counts.refused), ("expired", &counts.expired)] {
            for (cause, packets) in by_cause {
                rows.push(vec![
                    direction.into(),
                    outcome.into(),
                    cause.clone(),
                    packets.to_string(),
                ]);
            }
        }
    }
    Section { title: "Causes", headings: &["direction", "outcome", "cause", "packets"], rows }
}

fn delay(report: &Report) -> Section {
    let Delay { median, p95, max } = report.delay;
    let row = [median, p95, max].map(|seconds| format_duration(Duration::from_secs(seconds)));
    let rows = if report.downlink.delivered > 0 { vec![row.into()] } else { Vec::new() };
    Section { title: "Downlink delay", headings: &["median", "p95", "max"], rows }
}

fn limits(report: &Report) -> Section {
    let has_tiers = report.limits.iter().any(|limit| limit.meter.then.is_some());
    let row = |Limit { meter, needed, tier, passed_on }: &Limit| {
        let mut cells = vec![
            meter.name.as_ref().unwrap_or(&meter.key).clone(),
            meter.kind.to_string(),
            scope(&meter.scope),
            meter.unit.to_string(),
            span(&meter.span),
            if meter.limit == u64::MAX { "none".to_owned() } else { meter.limit.to_string() },
            needed.to_string(),
        ];
        if has_tiers {
            let passed_on = meter.then.as_ref().map_or("-".to_owned(), |_| passed_on.to_string());
            cells.extend([tier.to_string(), passed_on]);
        }
        cells
    };
    let headings: &[&str] = if has_tiers {
        &["key", "kind", "scope", "unit", "window", "limit", "needed", "tier", "passed on"]
    } else {
        &["key", "kind", "scope", "unit", "window", "limit", "needed"]
    };
    Section {
        title: "Limits, and the smallest that would have passed",
        headings,
        rows: report.limits.iter().map(row).collect(),
    }
}

fn scope(scope: &Scope) -> String {
    match scope {
        Scope::Device => "device".to_owned(),
        Scope::Partner => "partner".to_owned(),
        Scope::Pool(pool) => format!("pool {pool}"),
    }
}

fn span(span: &Span) -> String {
    match span {
        Span::Window(window) => format_duration(*window),
        Span::Calendar(calendar) => {
            let period = calendar.interval().name();
            match calendar.billing_day() {
                1 => format!("calendar {period}, {}", calendar.time_zone()),
                day => format!("calendar {period} from day {day}, {}", calendar.time_zone()),
            }
        }
    }
}

fn expectations(report: &Report) -> Section {
    let row = |Expectation { name, expected, actual, passed }: &Expectation| {
        vec![name.clone(), expected.to_string(), actual.to_string(), passed.to_string()]
    };
    Section {
        title: "Expectations",
        headings: &["name", "expected", "actual", "passed"],
        rows: report.expectations.iter().map(row).collect(),
    }
}
