//! The report as one HTML page, with no script and nothing to fetch.

use std::time::Duration;

use scef_core::meter::Term;
use scef_core::time::format_duration;
use scef_sandbox::types::{Limit, Report};

use super::markup::escape;
use super::summary::{Section, first_breach, headline, sections};

/// The width of a chart.
const WIDTH: u64 = 720;
/// The height of the tallest bar in the chart of traffic.
const HEIGHT: u64 = 160;
/// The height of one meter's label and bar in the chart of limits.
const ROW_HEIGHT: u64 = 44;

pub(crate) fn html(report: &Report) -> String {
    format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>\n{style}</style>\n<h1 class=\"{class}\">{headline}</h1>\n\
         <p>{breach}</p>\n{traffic}{limits}{tables}</html>\n",
        title = escape(&report.name),
        style = include_str!("style.css"),
        class = if report.passed { "accepted" } else { "refused" },
        headline = escape(&headline(report)),
        breach = escape(&first_breach(report)),
        traffic = traffic_chart(report),
        limits = limits_chart(report),
        tables = sections(report).iter().map(table).collect::<String>(),
    )
}

fn table(Section { title, headings, rows }: &Section) -> String {
    let headings: String = headings.iter().map(|heading| format!("<th>{heading}")).collect();
    let mut body = String::new();
    for row in rows {
        let cells: String = row.iter().map(|cell| format!("<td>{}", escape(cell))).collect();
        body += &format!("<tr>{cells}\n");
    }
    format!("<h2>{title}</h2>\n<table><tr>{headings}\n{body}</table>\n")
}

/// Draws a stacked bar of packets for each interval of the scenario.
fn traffic_chart(report: &Report) -> String {
    let totals = report.series.iter().map(|point| point.accepted + point.refused + point.expired);
    let tallest = totals.max().unwrap_or(0).max(1);
    let spacing = WIDTH / (report.series.len() as u64).max(1);
    let width = spacing.saturating_sub(2);

    let mut bars = String::new();
    for (index, point) in (0..).zip(&report.series) {
        let x = index * spacing;
        let after = format_duration(Duration::from_secs(point.after_seconds));
        let parts =
            [("accepted", point.accepted), ("refused", point.refused), ("expired", point.expired)];
        let mut packets_below = 0;
        for (class, count) in parts.into_iter().filter(|(_, count)| *count > 0) {
            let bottom = packets_below * HEIGHT / tallest;
            let top = (packets_below + count) * HEIGHT / tallest;
            let y = HEIGHT + 20 - top;
            let height = (top - bottom).max(1);
            bars += &format!(
                "<rect class=\"{class}\" x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\">\
                 <title>after {after}: {count} {class}</title></rect>\n"
            );
            packets_below += count;
        }
    }

    format!(
        "<h2>Traffic</h2>\n<p><b class=\"accepted\">accepted</b> · <b class=\"refused\">refused</b> · <b class=\"expired\">expired</b></p>\n\
         <svg role=\"img\" aria-label=\"Packets over time\" viewBox=\"0 0 {WIDTH} {chart_height}\">\n{bars}\
         <text y=\"12\">{tallest} packets</text><text y=\"{axis_y}\">start</text>\
         <text x=\"{WIDTH}\" y=\"{axis_y}\" text-anchor=\"end\">{duration}</text></svg>\n",
        duration = escape(&report.duration),
        chart_height = HEIGHT + 40,
        axis_y = HEIGHT + 36,
    )
}

/// Draws a bar for each meter's greatest demand, against a line for its limit.
fn limits_chart(report: &Report) -> String {
    if report.limits.is_empty() {
        return String::new();
    }
    let rows = (0..).zip(&report.limits).map(|(index, limit)| limit_row(limit, index * ROW_HEIGHT));
    format!(
        "<h2>Demand against each limit</h2>\n\
         <svg role=\"img\" aria-label=\"Demand against each limit\" viewBox=\"0 0 {WIDTH} {height}\">\n{rows}</svg>\n",
        height = report.limits.len() as u64 * ROW_HEIGHT,
        rows = rows.collect::<String>(),
    )
}

fn limit_row(Limit { meter, needed, .. }: &Limit, y: u64) -> String {
    let limit = meter.limit;
    let full_scale = u128::from(limit.max(*needed).max(1));
    let scale = |value: u64| u128::from(value) * u128::from(WIDTH - 2) / full_scale;
    format!(
        "<text y=\"{label_y}\">{key}: needs {needed} of {allowed} {unit} {window}</text>\
         <rect class=\"{class}\" y=\"{bar_y}\" width=\"{bar_width}\" height=\"14\"/>\
         <rect x=\"{line_x}\" y=\"{line_y}\" width=\"2\" height=\"22\"/>\n",
        label_y = y + 12,
        key = escape(meter.name.as_ref().unwrap_or(&meter.key)),
        allowed = if limit == u64::MAX { "unlimited".to_owned() } else { limit.to_string() },
        unit = meter.unit,
        window = Term::from(&meter.span),
        class = if *needed > limit && meter.then.is_none() { "refused" } else { "accepted" },
        bar_y = y + 20,
        bar_width = scale(*needed),
        line_x = scale(limit),
        line_y = y + 16,
    )
}
