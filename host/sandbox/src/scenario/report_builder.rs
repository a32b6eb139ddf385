//! Counting what happens in a scenario, to make its report.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use scef_core::id::PacketId;
use scef_core::identity::UserId;
use scef_core::meter::{Exceeded, MeteredPacket};
use scef_core::network::DeliveryStatus;
use scef_core::policy::Direction;
use scef_core::time::{Timestamp, format_duration, millis};
use scef_policy::text::DurationText;
use scef_policy::{Answer, Decision, Question};
use scef_web::Problem;

use super::demand::Demand;
use super::file::Scenario;
use crate::types::{Breach, Counts, Delay, Expectation, Point, Report};

/// The number of intervals in a report's series.
const POINTS: u32 = 60;

pub(super) struct ReportBuilder {
    report: Report,
    start: Timestamp,
    /// The length of one interval of the series.
    interval: Duration,
    /// When each buffered packet was accepted.
    buffered: HashMap<PacketId, Timestamp>,
    /// The number of delivered downlinks, by their delay in seconds.
    delays: BTreeMap<u64, u64>,
    demand: Demand,
    /// The meter that refused the latest packet, if one did.
    pub last_exceeded: Option<Exceeded>,
}

impl ReportBuilder {
    pub(super) fn new(scenario: &Scenario, start: Timestamp) -> Self {
        let interval = scenario.duration / POINTS;
        let point =
            |index| Point { after_seconds: (interval * index).as_secs(), ..Point::default() };
        let report = Report {
            name: scenario.name.clone(),
            seed: scenario.seed,
            devices: scenario.devices(),
            duration: format_duration(scenario.duration),
            series: (0..POINTS).map(point).collect(),
            ..Report::default()
        };
        Self {
            report,
            start,
            interval,
            buffered: HashMap::new(),
            delays: BTreeMap::new(),
            demand: Demand::default(),
            last_exceeded: None,
        }
    }

    /// About the most memory that the builder holds. One account's usage has some hundred buckets.
    pub(super) fn estimated_bytes(&self) -> usize {
        self.demand.accounts() * 1800 + self.buffered.len() * 48
    }

    /// `buffered` is the packet's id, unless the packet has been delivered at once.
    pub(super) fn record_accepted(
        &mut self,
        direction: Direction,
        at: Timestamp,
        buffered: Option<PacketId>,
    ) {
        if let Some(point) = self.point_at(at) {
            point.accepted += 1;
        }
        let counts = self.counts(direction);
        counts.offered += 1;
        counts.accepted += 1;

        if let Some(packet) = buffered {
            self.buffered.insert(packet, at);
            return;
        }
        counts.delivered += 1;
        if direction == Direction::Downlink {
            *self.delays.entry(0).or_default() += 1;
        }
    }

    pub(super) fn record_refused(
        &mut self,
        direction: Direction,
        at: Timestamp,
        device: &UserId,
        problem: &Problem,
    ) {
        if let Some(point) = self.point_at(at) {
            point.refused += 1;
        }
        let counts = self.counts(direction);
        counts.offered += 1;
        *counts.refused.entry(problem.cause.to_owned()).or_default() += 1;

        self.report.first_breach.get_or_insert_with(|| Breach {
            at,
            after: DurationText(Duration::from_secs(at.since(self.start).as_secs())),
            device: device.to_string(),
            direction,
            cause: problem.cause.to_owned(),
            detail: problem.detail.clone(),
        });
    }

    /// Counts a buffered downlink as delivered or expired.
    pub(super) fn record_delivery_status(
        &mut self,
        packet: PacketId,
        status: DeliveryStatus,
        at: Timestamp,
    ) {
        let Some(accepted_at) = self.buffered.remove(&packet) else { return };
        if status.is_success() {
            self.report.downlink.delivered += 1;
            *self.delays.entry(at.since(accepted_at).as_secs()).or_default() += 1;
            return;
        }

        if let Some(point) = self.point_at(at) {
            point.expired += 1;
        }
        let status = scef_t8::nidd::status_name(status).to_owned();
        *self.report.downlink.expired.entry(status).or_default() += 1;
    }

    /// Adds a packet to the demand on each of its meters, whether or not the packet was refused.
    pub(super) fn record_decision(&mut self, decision: Decision) {
        let Decision { context, question, answer, subscriber, exceeded, .. } = decision;
        let Question::Meters { device, size, .. } = question else { return };
        let Answer::Meters(tariff) = answer else { return };
        let Some(imsi) = subscriber else { return };
        if context.is_recheck() {
            return;
        }
        self.last_exceeded = exceeded;

        let packet = MeteredPacket {
            request: context.request,
            partner: &context.partner,
            imsi: &imsi,
            device: &device.0,
            size,
            at: context.now,
            paid: &[],
        };
        self.demand.add(&packet, &tariff);
    }

    /// Takes the report, once the scenario has been played to its end.
    pub(super) fn finish(&mut self, scenario: &Scenario) -> Report {
        self.report.downlink.pending = self.buffered.len() as u64;
        self.report.limits = std::mem::take(&mut self.demand).into_limits();
        self.report.delay = Delay {
            median: self.delay_percentile(50),
            p95: self.delay_percentile(95),
            max: self.delay_percentile(100),
        };
        self.report.expectations = self.check_expectations(scenario);
        self.report.passed = self.report.expectations.iter().all(|expectation| expectation.passed);
        std::mem::take(&mut self.report)
    }

    fn counts(&mut self, direction: Direction) -> &mut Counts {
        match direction {
            Direction::Downlink => &mut self.report.downlink,
            Direction::Uplink => &mut self.report.uplink,
        }
    }

    /// The point of the series whose interval holds `at`. The last one also takes the very end.
    fn point_at(&mut self, at: Timestamp) -> Option<&mut Point> {
        let index = millis(at.since(self.start)) / millis(self.interval).max(1);
        let index = index.min(u64::from(POINTS) - 1);
        self.report.series.get_mut(usize::try_from(index).ok()?)
    }

    /// In seconds, by the nearest-rank method. It is zero if no downlink was delivered.
    fn delay_percentile(&self, percent: u64) -> u64 {
        let rank = (self.report.downlink.delivered * percent).div_ceil(100);
        let mut seen = 0;
        for (seconds, count) in &self.delays {
            seen += count;
            if seen >= rank {
                return *seconds;
            }
        }
        0
    }

    fn check_expectations(&self, scenario: &Scenario) -> Vec<Expectation> {
        let Report { downlink, uplink, delay, .. } = &self.report;
        let refused = downlink.refused.values().chain(uplink.refused.values()).sum();
        let expired = downlink.expired.values().sum();
        let delivered = downlink.delivered + uplink.delivered;

        // A packet that is still buffered has waited until the end.
        let end = self.start + scenario.duration;
        let pending_waits = self.buffered.values().map(|accepted| end.since(*accepted).as_secs());
        let longest_wait = pending_waits.fold(delay.max, u64::max);

        let expect = &scenario.expect;
        let max_delay = expect.max_delay.as_ref().map(|delay| delay.0.as_secs());
        let expectations = [
            expectation("max_refused", refused, u64::le, expect.max_refused),
            expectation("min_refused", refused, u64::ge, expect.min_refused),
            expectation("max_expired", expired, u64::le, expect.max_expired),
            expectation("min_delivered", delivered, u64::ge, expect.min_delivered),
            expectation("max_delay", longest_wait, u64::le, max_delay),
        ];
        expectations.into_iter().flatten().collect()
    }
}

/// Compares `actual` with `expected`, if the scenario has that expectation.
fn expectation(
    name: &str,
    actual: u64,
    holds: fn(&u64, &u64) -> bool,
    expected: Option<u64>,
) -> Option<Expectation> {
    let expected = expected?;
    Some(Expectation { name: name.to_owned(), expected, actual, passed: holds(&actual, &expected) })
}
