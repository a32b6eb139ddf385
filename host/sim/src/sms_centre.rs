//! The SMS-SC's side of T4.

use std::time::Duration;

use scef_core::identity::Imsi;
use scef_core::network::{Answer, Failure, TriggerReport, TriggerRequest};
use scef_core::time::Timestamp;

use crate::apis::Signal;
use crate::device::Power;
use crate::network::Network;

/// How long an SMS takes to reach a device that is awake.
const SMS_TIME: Duration = Duration::from_secs(1);

/// What comes of trying to deliver a device's trigger.
enum Attempt {
    /// The device is asleep, and will wake by itself at this time.
    RetryAt(Timestamp),
    /// The SMS-SC is done with the trigger, and reports this to the SCEF.
    Finished(Box<TriggerReport>),
}

impl Network {
    /// Stores a trigger. It is delivered by [`Network::run_due`], or when the device wakes.
    pub fn submit_trigger(&self, request: TriggerRequest) -> Answer<()> {
        let now = self.shared.clock.now();
        let imsi = request.target.subscriber.imsi.clone();
        self.with_imsi(&imsi, |device| {
            device.triggers += 1;
            device.trigger = Some((request, now));
        })
        .ok_or(Failure::UserUnknown)?;

        self.schedule_trigger(now + SMS_TIME, imsi);
        Ok(())
    }

    /// When the next trigger is to be delivered.
    pub fn next_due(&self) -> Option<Timestamp> {
        self.shared.trigger_times.borrow().first().map(|(at, _)| *at)
    }

    /// Delivers the triggers that are due, and returns when the next one will be.
    pub async fn run_due(&self) -> Option<Timestamp> {
        let times = &self.shared.trigger_times;
        loop {
            let next = times.borrow().first().cloned()?;
            let (at, imsi) = &next;
            if *at > self.shared.clock.now() {
                return Some(*at);
            }
            if times.send_if_modified(|times| times.remove(&next)) {
                let _ = self.report_move(imsi).await;
                let _ = self.deliver_trigger(imsi).await;
            }
        }
    }

    /// Delivers each trigger when it is due, for as long as the future is polled.
    pub(crate) async fn run_timers(self) {
        let mut changes = self.shared.trigger_times.subscribe();
        loop {
            let next = self.run_due().await.unwrap_or(Timestamp::MAX);
            self.shared.clock.before(next, changes.changed()).await;
        }
    }

    /// A device that gets its trigger connects. One that is out of coverage is reported absent.
    pub(crate) async fn deliver_trigger(&self, imsi: &Imsi) -> Answer<()> {
        let now = self.shared.clock.now();
        let attempt = self.with_imsi(imsi, |device| {
            let power = device.power_at(now);
            if let Power::Asleep { until, .. } = power {
                return until.map(Attempt::RetryAt);
            }
            let (request, submitted_at) = device.trigger.take()?;
            Some(Attempt::Finished(Box::new(TriggerReport {
                delivered: power == Power::Awake && submitted_at + request.validity > now,
                subscriber: request.target.subscriber,
                from: Some(request.from),
                reference: Some(request.reference),
            })))
        });

        match attempt.flatten() {
            Some(Attempt::Finished(report)) => {
                let delivered = report.delivered;
                self.shared.scef.signal(Signal::TriggerReport(*report)).await?;
                if delivered {
                    self.reattach(imsi).await?;
                }
            }
            Some(Attempt::RetryAt(at)) => self.schedule_trigger(at, imsi.clone()),
            None => {}
        }
        Ok(())
    }

    fn schedule_trigger(&self, at: Timestamp, imsi: Imsi) {
        self.shared.trigger_times.send_modify(|times| times.extend([(at, imsi)]));
    }
}
