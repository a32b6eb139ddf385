//! A scenario's report: for a terminal, for a CI system, and as a page.

mod html;

use std::collections::BTreeMap;
use std::time::Duration;

use scef_core::time::format_duration;
use scef_sandbox::types::{Counts, Report};
use serde_json::{Value, json};

pub(crate) use self::html::page;

/// A titled table, whose rows are objects with these members.
pub(crate) struct Section {
    pub title: &'static str,
    pub columns: &'static [&'static str],
    pub rows: Vec<Value>,
}

pub(crate) fn headline(report: &Report) -> String {
    let verdict = match (report.passed, report.expectations.is_empty()) {
        (false, _) => "FAILED",
        (true, false) => "passed",
        (true, true) => "played, with nothing expected",
    };
    format!(
        "{}: {verdict}. {} devices for {}, seed {}.",
        report.name, report.devices, report.duration, report.seed
    )
}

pub(crate) fn breach(report: &Report) -> String {
    report.first_breach.as_ref().map_or_else(
        || "No packet was refused.".into(),
        |it| {
            format!(
                "First breach, after {}, at {}: {}, {}",
                format_duration(it.after.0),
                it.device,
                it.cause,
                it.detail
            )
        },
    )
}

/// Those that have something to show.
pub(crate) fn sections(report: &Report) -> Vec<Section> {
    let directions = [("downlink", &report.downlink), ("uplink", &report.uplink)];
    let total = |causes: &BTreeMap<String, u64>| causes.values().sum::<u64>();
    let packets = |(direction, it): &(&str, &Counts)| {
        json!({
            "direction": direction, "offered": it.offered, "accepted": it.accepted, "refused": total(&it.refused),
            "delivered": it.delivered, "expired": total(&it.expired), "pending": it.pending,
        })
    };
    let mut causes = Vec::new();
    for (direction, counts) in directions {
        for (outcome, by_cause) in [("refused", &counts.refused), ("expired", &counts.expired)] {
            let row = |(cause, count)| json!({"direction": direction, "outcome": outcome, "cause": cause, "packets": count});
            causes.extend(by_cause.iter().map(row));
        }
    }
    let [median, p95, max] = [report.delay.median, report.delay.p95, report.delay.max]
        .map(|it| format_duration(Duration::from_secs(it)));
    let delay =
        (report.downlink.delivered > 0).then(|| json!({"median": median, "p95": p95, "max": max}));
    let mut sections = vec![
        Section {
            title: "Packets",
            columns: &[
                "direction",
                "offered",
                "accepted",
                "refused",
                "delivered",
                "expired",
                "pending",
            ],
            rows: directions.iter().map(packets).collect(),
        },
        Section {
            title: "Causes",
            columns: &["direction", "outcome", "cause", "packets"],
            rows: causes,
        },
        Section {
            title: "Downlink delay",
            columns: &["median", "p95", "max"],
            rows: delay.into_iter().collect(),
        },
        Section {
            title: "Limits, and the smallest that would have passed",
            columns: &["key", "kind", "scope", "unit", "window", "limit", "needed"],
            rows: report.limits.iter().map(|it| json!(it)).collect(),
        },
        Section {
            title: "Expectations",
            columns: &["name", "expected", "actual", "passed"],
            rows: report.expectations.iter().map(|it| json!(it)).collect(),
        },
    ];
    sections.retain(|section| !section.rows.is_empty());
    sections
}

pub(crate) fn junit(report: &Report) -> String {
    let name = escape(&report.name);
    let cases = report.expectations.iter().map(|it| {
        let message =
            format!("{} is {}, and the run had {}", escape(&it.name), it.expected, it.actual);
        let failure = if it.passed {
            String::new()
        } else {
            format!("<failure message=\"{message}\">{}</failure>", escape(&breach(report)))
        };
        format!(
            "  <testcase classname=\"{name}\" name=\"{}\">{failure}</testcase>\n",
            escape(&it.name)
        )
    });
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuite name=\"{name}\" tests=\"{}\" failures=\"{}\">\n{}</testsuite>\n",
        report.expectations.len(),
        report.expectations.iter().filter(|it| !it.passed).count(),
        cases.collect::<String>(),
    )
}

/// For the text and attributes of HTML and XML. XML cannot hold control characters at all.
fn escape(text: &str) -> String {
    let escaped =
        text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
    escaped.replace(char::is_control, " ")
}
