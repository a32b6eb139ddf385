//! The report as one page, with no script and nothing to fetch.

use std::time::Duration;

use scef_core::time::format_duration;
use scef_sandbox::types::Report;
use serde_json::Value;

use super::{Section, breach, escape, headline, sections};

const WIDTH: u64 = 720;
const HEIGHT: u64 = 160;

pub(crate) fn page(report: &Report) -> String {
    format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{}</title>\n<style>\n{}</style>\n<h1 class=\"{}\">{}</h1>\n<p>{}</p>\n{}{}{}</html>\n",
        escape(&report.name),
        include_str!("style.css"),
        if report.passed { "accepted" } else { "refused" },
        escape(&headline(report)),
        escape(&breach(report)),
        traffic(report),
        limits(report),
        sections(report).iter().map(table).collect::<String>(),
    )
}

fn table(Section { title, columns, rows }: &Section) -> String {
    let text =
        |value: &Value| escape(&value.as_str().map_or_else(|| value.to_string(), str::to_owned));
    let row = |row: &Value| {
        let cells = columns
            .iter()
            .map(|column| format!("<td>{}", row.get(column).map(text).unwrap_or_default()));
        format!("<tr>{}\n", cells.collect::<String>())
    };
    let heads: String = columns.iter().map(|column| format!("<th>{column}")).collect();
    format!(
        "<h2>{title}</h2>\n<table><tr>{heads}\n{}</table>\n",
        rows.iter().map(row).collect::<String>()
    )
}

/// Stacked bars over the scenario's time.
fn traffic(report: &Report) -> String {
    let tallest = report
        .series
        .iter()
        .map(|it| it.accepted + it.refused + it.expired)
        .max()
        .unwrap_or(0)
        .max(1);
    let (width, mut bars) = (WIDTH / (report.series.len() as u64).max(1), String::new());
    for (place, point) in (0..).zip(&report.series) {
        let (mut below, after) = (0, format_duration(Duration::from_secs(point.after_seconds)));
        let parts =
            [("accepted", point.accepted), ("refused", point.refused), ("expired", point.expired)];
        for (class, count) in parts.into_iter().filter(|(_, count)| *count > 0) {
            let (x, top) = (place * width, (below + count) * HEIGHT / tallest);
            let (y, height) = (HEIGHT + 20 - top, (top - below * HEIGHT / tallest).max(1));
            bars += &format!(
                "<rect class=\"{class}\" x=\"{x}\" y=\"{y}\" width=\"{}\" height=\"{height}\"><title>after {after}: {count} {class}</title></rect>\n",
                width.saturating_sub(2)
            );
            below += count;
        }
    }
    format!(
        "<h2>Traffic</h2>\n<p><b class=\"accepted\">accepted</b> · <b class=\"refused\">refused</b> · <b class=\"expired\">expired</b></p>\n\
         <svg role=\"img\" aria-label=\"Packets over time\" viewBox=\"0 0 {WIDTH} {foot}\">\n{bars}\
         <text y=\"12\">{tallest} packets</text><text y=\"{base}\">start</text>\
         <text x=\"{WIDTH}\" y=\"{base}\" text-anchor=\"end\">{}</text></svg>\n",
        escape(&report.duration),
        foot = HEIGHT + 40,
        base = HEIGHT + 36,
    )
}

/// A bar for each meter's greatest demand, against a line for its limit.
fn limits(report: &Report) -> String {
    let mut rows = String::new();
    for (place, it) in (0_u64..).zip(&report.limits) {
        let (limit, y) = (it.meter.limit, place * 44);
        let scale = |value: u64| {
            u128::from(value) * u128::from(WIDTH - 2) / u128::from(it.needed.max(limit).max(1))
        };
        rows += &format!(
            "<text y=\"{}\">{}: needs {} of {limit} {} in {}</text>\
             <rect class=\"{}\" y=\"{top}\" width=\"{}\" height=\"14\"/><rect x=\"{}\" y=\"{}\" width=\"2\" height=\"22\"/>\n",
            y + 12,
            escape(&it.meter.key),
            it.needed,
            it.meter.unit,
            format_duration(it.meter.window),
            if it.needed > limit { "refused" } else { "accepted" },
            scale(it.needed),
            scale(limit),
            y + 16,
            top = y + 20,
        );
    }
    match report.limits.len() * 44 {
        0 => String::new(),
        height => format!(
            "<h2>Demand against each limit</h2>\n<svg role=\"img\" aria-label=\"Demand against each limit\" viewBox=\"0 0 {WIDTH} {height}\">\n{rows}</svg>\n"
        ),
    }
}
