//! A configuration's RDS ports: the static ones, and those reserved later by the partner or the
//! device (TS 29.122 clause 4.4.5.6).

use serde::{Deserialize, Serialize};

use super::buffer::Reply;
use super::configuration::{self, Configuration};
use super::mobile_terminated;
use super::rds::frame::{Body, Frame, PortAction, PortMessage};
use super::rds::{ANSWER_TIME, Ports};
use crate::id::ResourceId;
use crate::identity::PartnerId;
use crate::nidd::device::Device;
use crate::nidd::event::Event;
use crate::policy::Verb;
use crate::refusal::{Refusal, Undelivered};
use crate::time::Timestamp;
use crate::transaction::Transaction;

/// The T8 features that bear on ports (TS 29.122 clause 5.6.4).
pub const VERIFICATION: u32 = 1 << 4;
pub const DYNAMIC_PORTS: u32 = 1 << 5;

/// A partner's Reliable Data Service Configuration.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RdsConfiguration {
    /// Whether downlinks are acknowledged, unless they say otherwise.
    pub reliable: Option<bool>,
    pub static_ports: Vec<Ports>,
    pub reservations: Vec<Reservation>,
    /// What the device has been asked, and has yet to answer.
    inquiries: Vec<Inquiry>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reservation {
    pub ports: Ports,
    pub application: String,
    pub by_device: bool,
    /// The device is told, and not asked.
    pub skip_inquiry: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Inquiry {
    about: Reservation,
    release: bool,
    until: Timestamp,
}

impl RdsConfiguration {
    pub fn new(reliable: Option<bool>, static_ports: Vec<Ports>) -> Self {
        Self { reliable, static_ports, ..Self::default() }
    }

    pub(crate) fn is_unused(&self) -> bool {
        *self == Self::default()
    }

    fn ports(&self) -> impl Iterator<Item = Ports> {
        self.static_ports.iter().copied().chain(self.reservations.iter().map(|it| it.ports))
    }

    pub(crate) fn due(&self) -> Option<Timestamp> {
        self.inquiries.iter().map(|inquiry| inquiry.until).min()
    }
}

impl Configuration {
    /// Whether the partner has any use for RDS, and may have it.
    pub(crate) fn wants_rds(&self) -> bool {
        let has_ports = self.features & DYNAMIC_PORTS != 0 || self.rds.ports().next().is_some();
        self.terms.reliable_data_service && (self.rds.reliable == Some(true) || has_ports)
    }

    pub(crate) fn has_ports(&self, ports: Ports) -> bool {
        self.rds.ports().any(|known| known == ports)
    }

    /// Whether the partner wants to hear only of its own ports.
    pub(crate) fn verifies_ports(&self) -> bool {
        self.features & VERIFICATION != 0
    }

    fn announce_ports(&mut self, tx: &mut Transaction<'_, Device>) {
        let event = Event::Ports {
            device: self.device_name().clone(),
            reserved: self.rds.reservations.clone(),
        };
        self.outbox.push_if_room(tx, event);
    }
}

/// What became of a partner's request about a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Done,
    /// A command is on its way to the device. An [`Action::Answer`](crate::nidd::action::Action::Answer)
    /// will tell whether the serving node took it, and a notification what the device said.
    Asking,
}

pub fn reserve(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    id: ResourceId,
    wanted: Reservation,
) -> Result<Progress, Refusal> {
    if !configuration::open(device, tx, partner, id, Verb::Update)?.terms.reliable_data_service {
        return Err(Refusal::Prohibited("the operator has not enabled the Reliable Data Service"));
    }
    let clashes = |ports: Ports| {
        ports == wanted.ports || (wanted.skip_inquiry && ports.scef == wanted.ports.scef)
    };
    if device.active(tx.now).any(|other| other.rds.ports().any(clashes)) {
        return Err(Refusal::PortNotFree);
    }
    change(device, tx, id, wanted, false)
}

pub fn release(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    id: ResourceId,
    ports: Ports,
) -> Result<Progress, Refusal> {
    let reservation =
        find(configuration::open(device, tx, partner, id, Verb::Delete)?, ports)?.clone();
    if reservation.by_device {
        return Err(Refusal::Prohibited(
            "the device reserved this port, and only it can release it",
        ));
    }
    change(device, tx, id, reservation, true)
}

pub fn find(configuration: &Configuration, ports: Ports) -> Result<&Reservation, Refusal> {
    configuration.rds.reservations.iter().find(|it| it.ports == ports).ok_or(Refusal::PortFree)
}

fn change(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: ResourceId,
    about: Reservation,
    release: bool,
) -> Result<Progress, Refusal> {
    let action = match (release, about.skip_inquiry) {
        (true, _) => PortAction::Release,
        (false, true) => PortAction::Notify,
        (false, false) => PortAction::Reserve,
    };
    let message = PortMessage { action, outcome: None, application: about.application.clone() };
    let frame = Frame { ports: Some(about.ports), body: Body::ManagePort(message) };
    let reply = if about.skip_inquiry { Reply::Notification } else { Reply::Answer };
    let sent = match device.bearer() {
        None => Err(Undelivered::NoBearer.into()),
        Some(bearer) if bearer.rds.is_none() => Err(Undelivered::RdsDisabled.into()),
        Some(_) => mobile_terminated::submit_frame(device, tx, &frame, reply),
    };
    let rds = &mut device.configuration_mut(id).ok_or(Refusal::NotFound("NIDD configuration"))?.rds;
    if about.skip_inquiry {
        apply(rds, about, release);
        return Ok(Progress::Done);
    }
    sent?;
    rds.inquiries.retain(|inquiry| inquiry.about.ports != about.ports);
    rds.inquiries.push(Inquiry { about, release, until: tx.now + ANSWER_TIME });
    Ok(Progress::Asking)
}

fn apply(rds: &mut RdsConfiguration, about: Reservation, release: bool) {
    rds.reservations.retain(|reservation| reservation.ports != about.ports);
    if !release {
        rds.reservations.push(about);
    }
}

/// A MANAGE_PORT from the device. Returns the response, if it was a command that needs one.
pub(crate) fn receive(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    ports: Ports,
    message: PortMessage,
) -> Option<Frame> {
    let now = tx.now;
    let mut active = device.configurations.iter_mut().filter(|it| it.is_active(now)).rev();
    if let Some(agreed) = message.outcome {
        let asked = |inquiry: &Inquiry| inquiry.about.ports == ports;
        let configuration = active.find(|it| it.rds.inquiries.iter().any(asked))?;
        let Inquiry { about, release, .. } =
            configuration.rds.inquiries.extract_if(.., |it| asked(it)).next()?;
        if agreed {
            apply(&mut configuration.rds, about, release);
        }
        configuration.announce_ports(tx);
        return None;
    }
    let mut active: Vec<_> = active.collect();
    let taken = active.iter().any(|configuration| configuration.has_ports(ports));
    let holder = active.iter_mut().find(|configuration| match message.action {
        PortAction::Reserve | PortAction::Notify => {
            !taken
                && configuration.features & DYNAMIC_PORTS != 0
                && configuration.membership.is_none()
        }
        PortAction::Release => find(configuration, ports).is_ok_and(|it| it.by_device),
        PortAction::Query => false,
    });
    let done = holder.map(|configuration| {
        let about = Reservation {
            ports,
            application: message.application.clone(),
            by_device: true,
            skip_inquiry: false,
        };
        apply(&mut configuration.rds, about, message.action == PortAction::Release);
        configuration.announce_ports(tx);
    });
    let outcome = Some(if message.action == PortAction::Query { !taken } else { done.is_some() });
    let answered = message.action != PortAction::Notify;
    answered.then_some(Frame {
        ports: Some(ports),
        body: Body::ManagePort(PortMessage { outcome, ..message }),
    })
}

/// When the device does not answer, the partner is told the ports as they still stand.
pub(crate) fn catch_up(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    for configuration in &mut device.configurations {
        if configuration.rds.due().is_some_and(|due| due <= tx.now) {
            configuration.rds.inquiries.retain(|inquiry| inquiry.until > tx.now);
            configuration.announce_ports(tx);
        }
    }
}
