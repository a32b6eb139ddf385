//! The result, as a Markdown table.

use std::fmt;

use super::{Cost, Limit};

/// A cost is level if it stays within this many times what it is at the first size.
const LEVEL: u64 = 2;

/// Bytes that are allowed on top of [`LEVEL`], since a figure near zero doubles by chance.
const SLACK: u64 = 256;

/// One operation's costs.
#[derive(Clone, Debug)]
pub struct Row {
    /// The limit whose size was varied.
    pub limit: Limit,
    /// What was done. If it says "for each", the costs are divided by the size.
    pub operation: &'static str,
    /// Each size, and the cost that was measured at it.
    pub costs: Vec<(u32, Cost)>,
}

/// The table's header lines.
pub fn heading() -> &'static str {
    "| Limit | Sizes | Operation | Bytes written | Bytes read | Processor µs | Level |\n\
     |---|---|---|---|---|---|---|"
}

fn micros(cost: &Cost) -> u64 {
    cost.processor.as_micros().try_into().unwrap_or(u64::MAX)
}

impl Row {
    fn grows(&self, figure: fn(&Cost) -> u64, slack: u64) -> bool {
        let mut figures = self.costs.iter().map(|(_, cost)| figure(cost));
        figures.next().is_some_and(|usual| figures.any(|later| later > usual * LEVEL + slack))
    }

    /// Whether the bytes that are written and read are both level.
    pub fn is_level_in_bytes(&self) -> bool {
        !self.grows(|cost| cost.written, SLACK) && !self.grows(|cost| cost.read, SLACK)
    }

    fn verdict(&self) -> &'static str {
        match (self.is_level_in_bytes(), !self.grows(micros, 0)) {
            (true, true) => "yes",
            (true, false) => "NOT in time",
            (false, true) => "NOT in bytes",
            (false, false) => "NOT in bytes or time",
        }
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cell = |figure: &dyn Fn(u32, &Cost) -> u64| {
            let figures = self.costs.iter().map(|(size, cost)| figure(*size, cost).to_string());
            figures.collect::<Vec<_>>().join(", ")
        };
        write!(
            f,
            "| {} | {} | {} | {} | {} | {} | {} |",
            self.limit.title(),
            cell(&|size, _| size.into()),
            self.operation,
            cell(&|_, cost| cost.written),
            cell(&|_, cost| cost.read),
            cell(&|_, cost| micros(cost)),
            self.verdict(),
        )
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_row_says_which_of_its_costs_grow() {
        let cost = |written, read, micros| Cost {
            written,
            read,
            processor: Duration::from_micros(micros),
        };
        for (later, verdict) in [
            (cost(2000, 200, 20), "yes"),
            (cost(3000, 0, 10), "NOT in bytes"),
            (cost(1000, 1000, 10), "NOT in bytes"),
            (cost(1000, 0, 30), "NOT in time"),
        ] {
            // The middle size counts too, since a cliff need not last.
            let costs = vec![(1, cost(1000, 0, 10)), (10, later), (100, cost(1000, 0, 10))];
            assert_eq!(Row { limit: Limit::Packets, operation: "", costs }.verdict(), verdict);
        }
    }
}
