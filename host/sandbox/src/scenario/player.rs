//! Playing a scenario in a simulation of its own.

use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::{InvalidName, PartnerId, UserId};
use scef_core::nidd::buffer::{Downlink, Options};
use scef_core::nidd::configuration::Request;
use scef_core::nidd::event::Event;
use scef_core::notification::{Attempt, Outcome, Secret};
use scef_core::policy::Direction;
use scef_core::refusal::Refusal;
use scef_core::settings::Settings;
use scef_core::time::Timestamp;
use scef_engine::notifications::AnyNotification;
use scef_engine::{Caller, Notifier, RuleSource, Rules, new_request_id};
use scef_policy::Decision;
use scef_sim::{Order, OrderError};
use scef_store::StoreError;
use scef_t8::problem;
use scef_web::Problem;

use super::file::{Fleet, Scenario};
use super::report_builder::ReportBuilder;
use super::schedule::{Action, Schedule};
use crate::simulation::Simulation;
use crate::types::Report;

/// A fixed Tuesday at midnight, so that rules about the time of day give the same report each time.
const DEFAULT_START: Timestamp = Timestamp::from_seconds(1_893_456_000);

const MAX_STORED_BYTES: usize = 512 << 20;

/// What a scenario is played under.
pub struct Environment {
    /// The partner whose fleets they are.
    pub partner: PartnerId,
    /// The policies and the SLA that decide about its traffic.
    pub rules: Rules,
    /// The settings of the engine.
    pub settings: Settings,
}

/// Why a scenario could not be played to its end.
#[derive(Debug, thiserror::Error)]
pub enum PlayError {
    /// This device's NIDD configuration was refused, for this reason.
    #[error("{0} cannot be configured: {1}")]
    Configuration(UserId, String),
    /// The scenario needs too much memory.
    #[error(
        "the devices and their buffers and meters need over {MAX_STORED_BYTES} bytes; use fewer, or a maximum_latency"
    )]
    TooLarge,
    /// The `progress` callback asked to stop.
    #[error("it was stopped")]
    Stopped,
    /// A name of a device or a node is not valid.
    #[error(transparent)]
    Name(#[from] InvalidName),
    /// A simulated device could not attach or go to sleep.
    #[error(transparent)]
    Order(#[from] OrderError),
    /// The store in memory failed.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// No async runtime could be made.
    #[error(transparent)]
    Runtime(#[from] io::Error),
}

/// Plays a scenario on the calling thread, which must not be one of an async runtime's.
///
/// `progress` is told how far the run has got, from 0 to 1. It may block to pause the run, or
/// return `Break` to stop it.
pub fn play(
    scenario: &Scenario,
    environment: Environment,
    progress: &mut dyn FnMut(f64) -> ControlFlow<()>,
) -> Result<Report, PlayError> {
    // One transaction hands over to the next, which is quickest on a single thread.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
    runtime.block_on(async { Player::new(scenario, environment)?.play(progress).await })
}

/// Stands in for both the operator and the partner's server, and counts what they see.
struct Observer {
    rules: Rules,
    report: Mutex<ReportBuilder>,
}

impl RuleSource for Observer {
    fn rules(&self, _: &PartnerId) -> Option<Rules> {
        Some(self.rules.clone())
    }

    fn record_decisions(&self, decisions: Vec<Decision>) {
        let mut report = self.report.lock();
        for decision in decisions {
            report.record_decision(decision);
        }
    }
}

#[async_trait]
impl Notifier for Observer {
    async fn notify(&self, _: &Attempt, notification: &AnyNotification, _: &[Secret]) -> Outcome {
        if let Some(&Event::Delivery { packet, status }) = notification.event.downcast_ref() {
            self.report.lock().record_delivery_status(packet, status, notification.queued_at);
        }
        Outcome::Acknowledged
    }
}

struct FleetDevice<'a> {
    user: UserId,
    fleet: &'a Fleet,
    configuration: ResourceId,
    /// Whether its sleep cycle has it asleep.
    asleep: bool,
}

struct Player<'a> {
    scenario: &'a Scenario,
    start: Timestamp,
    partner: PartnerId,
    simulation: Simulation,
    observer: Arc<Observer>,
}

impl<'a> Player<'a> {
    fn new(scenario: &'a Scenario, environment: Environment) -> Result<Self, PlayError> {
        let Environment { partner, mut rules, settings } = environment;
        let tables = rules.chain.tables().overlaid(&scenario.tables);
        rules.chain = Arc::new(rules.chain.with_tables(tables));
        let start = scenario.start.unwrap_or(DEFAULT_START);
        let report = Mutex::new(ReportBuilder::new(scenario, start));
        let observer = Arc::new(Observer { rules, report });
        let simulation =
            Simulation::new(settings, start, usize::MAX, observer.clone(), observer.clone())?;
        Ok(Self { scenario, start, partner, simulation, observer })
    }

    async fn play(
        self,
        progress: &mut dyn FnMut(f64) -> ControlFlow<()>,
    ) -> Result<Report, PlayError> {
        let scenario = self.scenario;
        let mut devices = Vec::new();
        for fleet in &scenario.fleet {
            for user in fleet.devices() {
                let user = user?;
                self.simulation.network.go_to(&user, fleet.place()?).await?;
                let configuration = self.configure(&user).await?;
                devices.push(FleetDevice { user, fleet, configuration, asleep: false });
                self.check_may_continue(progress(0.0))?;
            }
        }

        let fleets = devices.iter().map(|device| device.fleet).collect();
        for (at, index, action) in Schedule::new(fleets, scenario.duration, scenario.seed) {
            self.simulation.advance_to(self.start + at).await?;
            if let Some(device) = devices.get_mut(index) {
                self.perform(device, action).await?;
            }
            self.check_may_continue(progress(at.div_duration_f64(scenario.duration)))?;
        }

        self.simulation.advance_to(self.start + scenario.duration).await?;
        Ok(self.observer.report.lock().finish(scenario))
    }

    /// `wish` is what the `progress` callback returned.
    fn check_may_continue(&self, wish: ControlFlow<()>) -> Result<(), PlayError> {
        if wish.is_break() {
            return Err(PlayError::Stopped);
        }
        let report_bytes = self.observer.report.lock().estimated_bytes();
        if self.simulation.stored_bytes() + report_bytes > MAX_STORED_BYTES {
            return Err(PlayError::TooLarge);
        }
        Ok(())
    }

    fn caller(&self) -> Caller {
        Caller {
            key: None,
            request: new_request_id(),
            partner: self.partner.clone(),
            rules: self.observer.rules.clone(),
        }
    }

    /// Makes a NIDD configuration for a device, and attaches the device.
    async fn configure(&self, user: &UserId) -> Result<ResourceId, PlayError> {
        let request = Request::new(user.clone(), Default::default());
        let view = self.simulation.apis.nidd.configure(&self.caller(), request).await;
        let view =
            view.map_err(|error| PlayError::Configuration(user.clone(), error.to_string()))?;
        self.simulation.attach_configured().await?;
        Ok(view.configuration.id())
    }

    async fn perform(&self, device: &mut FleetDevice<'_>, action: Action) -> Result<(), PlayError> {
        let network = &self.simulation.network;
        match action {
            Action::Wake => {
                device.asleep = false;
                // Waking fails only when the configuration has ended, which the next packet shows.
                drop(network.order(&device.user, Order::Wake).await);
            }
            Action::Sleep => device.asleep = true,
            // As with waking, a failure shows in the next packet.
            Action::Move(place) => drop(network.go_to(&device.user, place).await),
            Action::Send { direction, size } => self.send(device, direction, size.into()).await,
        }

        self.simulation.settle().await?;
        network.forget_packets(&device.user);
        // This comes last, since an uplink wakes a device for long enough to take what is buffered.
        if device.asleep {
            network.order(&device.user, Order::SLEEP).await?;
        }
        Ok(())
    }

    /// Offers one packet, and counts it as accepted or refused.
    async fn send(&self, device: &FleetDevice<'_>, direction: Direction, size: usize) {
        let now = self.simulation.now();
        self.observer.report.lock().last_exceeded = None;
        let outcome = match direction {
            Direction::Downlink => self.send_downlink(device, size).await,
            Direction::Uplink => self.send_uplink(&device.user, size).await.map(|()| None),
        };

        let mut report = self.observer.report.lock();
        match outcome {
            Ok(buffered) => report.record_accepted(direction, now, buffered),
            Err(problem) => report.record_refused(direction, now, &device.user, &problem),
        }
    }

    /// Returns the packet's id if it was buffered, and `None` if it was delivered at once.
    async fn send_downlink(
        &self,
        device: &FleetDevice<'_>,
        size: usize,
    ) -> Result<Option<PacketId>, Problem> {
        let maximum_latency = device.fleet.maximum_latency.as_ref().map(|latency| latency.0);
        let options = Options { maximum_latency, ..Options::default() };
        let downlink = Downlink { data: vec![0; size].into(), options };

        let caller = self.caller();
        let nidd = &self.simulation.apis.nidd;
        let delivery = nidd.submit(&caller, device.configuration, device.user.clone(), downlink);
        let delivery = delivery.await.map_err(problem)?;
        Ok(delivery.status.is_pending().then_some(delivery.id))
    }

    async fn send_uplink(&self, user: &UserId, size: usize) -> Result<(), Problem> {
        let sent = self.simulation.network.order(user, Order::send(&"0".repeat(size))).await;

        // The network is not told which limit refused an uplink, but the decision shows it.
        let exceeded = self.observer.report.lock().last_exceeded.take();
        sent.map_err(|error| match exceeded {
            Some(exceeded) => problem(Refusal::Exceeded(Box::new(exceeded))),
            None => error.into(),
        })
    }
}
