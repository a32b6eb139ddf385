//! What came of a scenario, and the counting that leads to it.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use scef_core::id::PacketId;
use scef_core::identity::UserId;
use scef_core::meter::{Account, Meter, Unit, Usage};
use scef_core::network::DeliveryStatus;
use scef_core::policy::Direction;
use scef_core::time::{Timestamp, format_duration, millis};
use scef_policy::text::DurationText;
use scef_policy::{Answer, Decision, Question};
use serde::{Deserialize, Serialize};

use super::Scenario;

const POINTS: u32 = 60;

/// A policy can make up any number of meters.
const METERS: usize = 256;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Report {
    pub name: String,
    pub seed: u64,
    pub devices: u64,
    pub duration: String,
    pub passed: bool,
    pub downlink: Counts,
    pub uplink: Counts,
    pub delay: Delay,
    pub first_breach: Option<Breach>,
    pub limits: Vec<Limit>,
    pub expectations: Vec<Expectation>,
    pub series: Vec<Point>,
}

/// Offered packets are accepted or refused. Accepted ones are delivered, expired or pending.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Counts {
    pub offered: u64,
    pub accepted: u64,
    pub delivered: u64,
    pub pending: u64,
    pub refused: BTreeMap<String, u64>,
    pub expired: BTreeMap<String, u64>,
}

/// Of delivered downlinks, in seconds.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Delay {
    pub median: u64,
    pub p95: u64,
    pub max: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Breach {
    pub at: Timestamp,
    pub after: DurationText,
    pub device: String,
    pub direction: Direction,
    pub cause: String,
    pub detail: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Limit {
    #[serde(flatten)]
    pub meter: Meter,
    /// The smallest limit under which it would have refused nothing.
    pub needed: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Expectation {
    pub name: String,
    pub expected: u64,
    pub actual: u64,
    pub passed: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Point {
    pub after_seconds: u64,
    pub accepted: u64,
    pub refused: u64,
    pub expired: u64,
}

pub(super) struct Tally {
    report: Report,
    start: Timestamp,
    step: Duration,
    /// When each buffered packet was accepted.
    buffered: HashMap<PacketId, Timestamp>,
    /// How many took each number of seconds.
    delays: BTreeMap<u64, u64>,
    /// What each account would hold if no meter refused anything.
    demand: BTreeMap<Account, Usage>,
    /// The meter that refused the latest packet, if one did.
    pub(super) full: Option<scef_core::meter::Exceeded>,
}

impl Tally {
    pub(super) fn new(scenario: &Scenario, start: Timestamp) -> Self {
        let step = scenario.duration / POINTS;
        let point = |place| Point { after_seconds: (step * place).as_secs(), ..Point::default() };
        let report = Report {
            name: scenario.name.clone(),
            seed: scenario.seed,
            devices: scenario.devices(),
            duration: format_duration(scenario.duration),
            series: (0..POINTS).map(point).collect(),
            ..Report::default()
        };
        let (buffered, delays, demand) = Default::default();
        Self { report, start, step, buffered, delays, demand, full: None }
    }

    /// About the most that it holds. A meter's usage has some hundred buckets.
    pub(super) fn bytes(&self) -> usize {
        self.demand.len() * 1800 + self.buffered.len() * 48
    }

    fn counts(&mut self, direction: Direction) -> &mut Counts {
        if direction == Direction::Downlink {
            &mut self.report.downlink
        } else {
            &mut self.report.uplink
        }
    }

    fn plot(&mut self, at: Timestamp, count: impl FnOnce(&mut Point) -> &mut u64) {
        let place =
            (millis(at.since(self.start)) / millis(self.step).max(1)).min(u64::from(POINTS) - 1);
        if let Some(point) =
            usize::try_from(place).ok().and_then(|place| self.report.series.get_mut(place))
        {
            *count(point) += 1;
        }
    }

    /// `buffered` is the id of a packet that has not gone yet.
    pub(super) fn accepted(
        &mut self,
        direction: Direction,
        at: Timestamp,
        buffered: Option<PacketId>,
    ) {
        self.plot(at, |point| &mut point.accepted);
        let counts = self.counts(direction);
        counts.offered += 1;
        counts.accepted += 1;
        counts.delivered += u64::from(buffered.is_none());
        match buffered {
            Some(packet) => drop(self.buffered.insert(packet, at)),
            None if direction == Direction::Downlink => *self.delays.entry(0).or_default() += 1,
            None => {}
        }
    }

    pub(super) fn refused(
        &mut self,
        direction: Direction,
        at: Timestamp,
        device: &UserId,
        cause: &str,
        detail: &str,
    ) {
        self.plot(at, |point| &mut point.refused);
        let counts = self.counts(direction);
        counts.offered += 1;
        *counts.refused.entry(cause.to_owned()).or_default() += 1;
        self.report.first_breach.get_or_insert_with(|| Breach {
            at,
            after: DurationText(Duration::from_secs(at.since(self.start).as_secs())),
            device: device.to_string(),
            direction,
            cause: cause.to_owned(),
            detail: detail.to_owned(),
        });
    }

    pub(super) fn concluded(&mut self, packet: PacketId, status: DeliveryStatus, at: Timestamp) {
        let Some(accepted) = self.buffered.remove(&packet) else { return };
        if status.is_success() {
            self.report.downlink.delivered += 1;
            *self.delays.entry(at.since(accepted).as_secs()).or_default() += 1;
        } else {
            self.plot(at, |point| &mut point.expired);
            *self
                .report
                .downlink
                .expired
                .entry(scef_t8::status_name(status).to_owned())
                .or_default() += 1;
        }
    }

    pub(super) fn decided(
        &mut self,
        Decision { case, question, answer, subscriber, exceeded, .. }: Decision,
    ) {
        let (Question::Meters { size, .. }, Answer::Meters(meters), Some(device)) =
            (question, answer, subscriber)
        else {
            return;
        };
        self.full = exceeded;
        let mut counted = Vec::new();
        for meter in meters {
            let (account, limits) =
                (Account::of(&meter, &case.partner, &device), &mut self.report.limits);
            if limits.iter().all(|it| it.meter != meter) && limits.len() < METERS {
                limits.push(Limit { meter: meter.clone(), needed: 0 });
            }
            let Some(limit) = limits.iter_mut().find(|it| it.meter == meter) else { continue };
            let usage = self.demand.entry(account.clone()).or_default();
            if !counted.contains(&account) {
                usage.add(
                    if meter.unit == Unit::Bytes { size.into() } else { 1 },
                    meter.window,
                    case.now,
                );
                counted.push(account);
            }
            limit.needed = limit.needed.max(usage.used(case.now));
        }
    }

    pub(super) fn finish(&mut self, scenario: &Scenario) -> Report {
        let mut report = std::mem::take(&mut self.report);
        report.downlink.pending = self.buffered.len() as u64;
        let percentile = |percent: u64| {
            let (rank, mut seen) = ((report.downlink.delivered * percent).div_ceil(100), 0);
            let reached = |(_, count): &(&u64, &u64)| {
                seen += **count;
                seen >= rank
            };
            self.delays.iter().find(reached).map_or(0, |(seconds, _)| *seconds)
        };
        report.delay = Delay { median: percentile(50), p95: percentile(95), max: percentile(100) };

        let (Report { downlink, uplink, delay, .. }, expect) = (&report, &scenario.expect);
        let refused = downlink.refused.values().chain(uplink.refused.values()).sum();
        let end = self.start + scenario.duration;
        let longest_wait =
            self.buffered.values().map(|at| end.since(*at).as_secs()).fold(delay.max, u64::max);
        let bounds = [
            ("max_refused", expect.max_refused, refused),
            ("min_refused", expect.min_refused, refused),
            ("max_expired", expect.max_expired, downlink.expired.values().sum()),
            ("min_delivered", expect.min_delivered, downlink.delivered + uplink.delivered),
            ("max_delay", expect.max_delay.as_ref().map(|it| it.0.as_secs()), longest_wait),
        ];
        for (name, expected, actual) in bounds {
            let Some(expected) = expected else { continue };
            let passed =
                if name.starts_with("max") { actual <= expected } else { actual >= expected };
            report.expectations.push(Expectation {
                name: name.to_owned(),
                expected,
                actual,
                passed,
            });
        }
        report.passed = report.expectations.iter().all(|it| it.passed);
        report
    }
}
