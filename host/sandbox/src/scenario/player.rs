//! Playing a scenario on a simulation of its own.

use std::ops::ControlFlow;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use scef_core::id::ResourceId;
use scef_core::identity::{InvalidName, PartnerId, UserId};
use scef_core::nidd::buffer::{Downlink, Options};
use scef_core::nidd::configuration::Request;
use scef_core::notification::{Event, Notification};
use scef_core::outbox::{Attempt, Outcome, Secret};
use scef_core::policy::Direction;
use scef_core::refusal::Refusal;
use scef_core::settings::Settings;
use scef_core::time::Timestamp;
use scef_engine::{Caller, Notifier, Rulebook, Rules, new_request_id};
use scef_policy::Decision;
use scef_sim::{Order, OrderError};
use scef_store::StoreError;
use scef_t8::problem;

use super::file::Fleet;
use super::report::Tally;
use super::schedule::{Act, Schedule};
use super::{Report, Scenario};
use crate::Simulation;

/// A fixed Tuesday at midnight, so that rules about the time of day give the same report each time.
const START: Timestamp = Timestamp::from_seconds(1_893_456_000);

const MAX_STORED_BYTES: usize = 512 << 20;

/// Whose scenario it is, and what judges it.
pub struct Environment {
    pub partner: PartnerId,
    pub rules: Rules,
    pub settings: Settings,
}

#[derive(Debug, thiserror::Error)]
pub enum PlayError {
    #[error("{0} cannot be configured: {1}")]
    Configuration(UserId, String),
    #[error(
        "the devices and their buffers and meters need over {MAX_STORED_BYTES} bytes; use fewer, or a maximum_latency"
    )]
    TooLarge,
    #[error("it was stopped")]
    Stopped,
    #[error(transparent)]
    Name(#[from] InvalidName),
    #[error(transparent)]
    Order(#[from] OrderError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Plays the operator's side and the partner's server, and counts.
struct Audience {
    rules: Rules,
    tally: Mutex<Tally>,
}

impl Rulebook for Audience {
    fn rules(&self, _: &PartnerId) -> Option<Rules> {
        Some(self.rules.clone())
    }

    fn note(&self, decisions: Vec<Decision>) {
        let mut tally = self.tally.lock();
        decisions.into_iter().for_each(|decision| tally.decided(decision));
    }
}

#[async_trait]
impl Notifier for Audience {
    async fn notify(&self, _: &Attempt, notification: &Notification, _: &[Secret]) -> Outcome {
        if let Event::Delivery { packet, status } = notification.event {
            self.tally.lock().concluded(packet, status, notification.queued_at);
        }
        Outcome::Acknowledged
    }
}

struct Actor<'a> {
    user: UserId,
    fleet: &'a Fleet,
    configuration: ResourceId,
    asleep: bool,
}

struct Player {
    simulation: Simulation,
    audience: Arc<Audience>,
    partner: PartnerId,
}

/// `progress` is told how far it has got, from 0 to 1. It may hold the play up, or stop it.
pub async fn play(
    scenario: &Scenario,
    environment: Environment,
    mut progress: impl AsyncFnMut(f64) -> ControlFlow<()>,
) -> Result<Report, PlayError> {
    let (Environment { partner, rules, settings }, start) =
        (environment, scenario.start.unwrap_or(START));
    let audience = Arc::new(Audience { rules, tally: Mutex::new(Tally::new(scenario, start)) });
    let simulation =
        Simulation::new(settings, start, usize::MAX, audience.clone(), audience.clone())?;
    let player = Player { simulation, audience, partner };
    let mut go_on = async |done| match progress(done).await {
        ControlFlow::Break(()) => Err(PlayError::Stopped),
        _ if player.simulation.stored_bytes() + player.audience.tally.lock().bytes()
            > MAX_STORED_BYTES =>
        {
            Err(PlayError::TooLarge)
        }
        _ => Ok(()),
    };

    let mut actors = Vec::new();
    for fleet in &scenario.fleet {
        for user in fleet.devices() {
            let user = user?;
            actors.push(Actor {
                configuration: player.configure(&user).await?,
                user,
                fleet,
                asleep: false,
            });
            go_on(0.0).await?;
        }
    }
    for (at, device, act) in Schedule::new(
        actors.iter().map(|actor| actor.fleet).collect(),
        scenario.duration,
        scenario.seed,
    ) {
        player.simulation.advance_to(start + at).await?;
        if let Some(actor) = actors.get_mut(device) {
            player.act(actor, act).await?;
        }
        go_on(at.div_duration_f64(scenario.duration)).await?;
    }
    player.simulation.advance_to(start + scenario.duration).await?;
    Ok(player.audience.tally.lock().finish(scenario))
}

impl Player {
    fn caller(&self) -> Caller {
        Caller {
            key: None,
            request: new_request_id(),
            partner: self.partner.clone(),
            rules: self.audience.rules.clone(),
        }
    }

    async fn configure(&self, user: &UserId) -> Result<ResourceId, PlayError> {
        let request = Request::new(user.clone(), Default::default());
        let view = self.simulation.engine.configure(&self.caller(), request).await;
        let view =
            view.map_err(|error| PlayError::Configuration(user.clone(), error.to_string()))?;
        self.simulation.attach_configured().await?;
        Ok(view.configuration.id())
    }

    async fn act(&self, actor: &mut Actor<'_>, act: Act) -> Result<(), PlayError> {
        let network = &self.simulation.network;
        match act {
            Act::Wake => {
                actor.asleep = false;
                // It fails only when the configuration has ended, which the next packet shows.
                drop(network.order(&actor.user, Order::Wake).await);
            }
            Act::Sleep => actor.asleep = true,
            Act::Send(direction, size) => self.send(actor, direction, size.into()).await,
        }
        self.simulation.settle().await?;
        network.forget_packets(&actor.user);
        // An uplink wakes a device for long enough to take what is buffered.
        if actor.asleep {
            network.order(&actor.user, Order::SLEEP).await?;
        }
        Ok(())
    }

    async fn send(&self, actor: &Actor<'_>, direction: Direction, size: usize) {
        let (now, user) = (self.simulation.now(), &actor.user);
        self.audience.tally.lock().full = None;
        let outcome = match direction {
            Direction::Downlink => {
                let options = Options {
                    maximum_latency: actor.fleet.maximum_latency.as_ref().map(|it| it.0),
                    ..Options::default()
                };
                let (caller, downlink) =
                    (self.caller(), Downlink { data: vec![0; size].into(), options });
                let delivery = self
                    .simulation
                    .engine
                    .submit(&caller, actor.configuration, user.clone(), downlink)
                    .await;
                delivery.map(|it| it.status.is_pending().then_some(it.id)).map_err(problem)
            }
            Direction::Uplink => {
                let sent =
                    self.simulation.network.order(user, Order::send(&"0".repeat(size))).await;
                // The network is not told which kind of limit it was.
                let full = self
                    .audience
                    .tally
                    .lock()
                    .full
                    .take()
                    .map(|it| Refusal::Exceeded(Box::new(it)));
                sent.map(|()| None).map_err(|error| full.map_or_else(|| error.into(), problem))
            }
        };
        let mut tally = self.audience.tally.lock();
        match outcome {
            Ok(buffered) => tally.accepted(direction, now, buffered),
            Err(problem) => tally.refused(direction, now, user, problem.cause, &problem.detail),
        }
    }
}
