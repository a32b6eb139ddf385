//! The result, as a Markdown table.

use anyhow::{Result, ensure};
use scef_tools::bench::Measurement;

/// One side's figure in each round.
#[derive(Clone, Default)]
pub struct Samples(Vec<f64>);

impl Samples {
    pub fn push(&mut self, value: f64) {
        self.0.push(value);
        self.0.sort_by(f64::total_cmp);
    }

    /// A rate counts only if every request had the result that it should.
    pub fn push_rate(&mut self, measure: Result<Measurement>) -> Result<f64> {
        let measure = measure?;
        ensure!(
            measure.failed == 0,
            "{} of {} requests went wrong",
            measure.failed,
            measure.failed + measure.succeeded
        );
        self.push(measure.rate());
        Ok(measure.rate())
    }

    pub fn median(&self) -> f64 {
        self.0.get(self.0.len() / 2).copied().unwrap_or(f64::NAN)
    }

    pub fn show(&self, unit: &str) -> String {
        let digits = if self.median() < 1000.0 { 2 } else { 0 };
        let [least, most] =
            [self.0.first(), self.0.last()].map(|sample| sample.copied().unwrap_or(f64::NAN));
        format!("{:.digits$}{unit} ({least:.digits$}–{most:.digits$})", self.median())
    }
}

pub enum Goal {
    /// The host's rate is at least this share of the reference's.
    Rate(f64),
    /// The reference takes at least this many times as long.
    Faster(f64),
    /// The host's figure is at most this many times the reference's.
    Within(f64),
}

pub fn heading() {
    println!("| Measure | scef | Reference | | Ratio | Goal | |\n|---|---|---|---|---|---|---|");
}

pub fn row(
    measure: &str,
    ours: &Samples,
    (reference, theirs): (&str, &Samples),
    unit: &str,
    goal: Goal,
) {
    let share = ours.median() / theirs.median();
    let (ratio, sign, goal, met) = match goal {
        Goal::Rate(goal) => (share, '≥', goal, share >= goal),
        Goal::Faster(goal) => (1.0 / share, '≥', goal, 1.0 / share >= goal),
        Goal::Within(goal) => (share, '≤', goal, share <= goal),
    };
    let ours = ours.show(unit);
    let theirs = theirs.show(unit);
    let verdict = if met { "met" } else { "missed" };
    println!(
        "| {measure} | {ours} | {reference} | {theirs} | {ratio:.2} | {sign} {goal} | {verdict} |"
    );
}

/// A figure that has no reference.
pub fn note(measure: &str, figure: impl std::fmt::Display) {
    println!("| {measure} | {figure} | | | | | |");
}
