//! Reserving and releasing RDS ports, by the partner or by the device (TS 29.122 clause 4.4.5.6).

use super::event::Event;
use super::rds::frame::{Body, Frame, PortAction, PortMessage};
use super::rds::{ANSWER_TIME, Ports};
use super::state::buffer::Reply;
use super::state::configuration::{Configuration, NO_CONFIGURATION};
use super::state::device::Device;
use super::state::ports::Inquiry;
pub use super::state::ports::{DYNAMIC_PORTS, RdsConfiguration, Reservation, VERIFICATION};
use super::{access, mobile_terminated};
use crate::id::ResourceId;
use crate::identity::PartnerId;
use crate::policy::Verb;
use crate::refusal::{Refusal, Undelivered};
use crate::transaction::Transaction;

/// What became of a partner's request about a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// The change has been made.
    Done,
    /// A command is on its way to the device. An
    /// [`Action::Answer`](crate::nidd::action::Action::Answer) will tell whether the serving node
    /// took it, and a notification what the device said.
    Asking,
}

/// What is done to a reservation.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Change {
    Reserve,
    Release,
}

/// Reserves a pair of ports for the partner, if none of the device's configurations has them.
pub fn reserve(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    id: ResourceId,
    wanted: Reservation,
) -> Result<Progress, Refusal> {
    let configuration = access::open(device, tx, partner, id, Verb::Update)?;
    if !configuration.terms.reliable_data_service {
        return Err(Refusal::Prohibited("the operator has not enabled the Reliable Data Service"));
    }

    let clashes = |ports: Ports| {
        ports == wanted.ports || (wanted.skip_inquiry && ports.scef == wanted.ports.scef)
    };
    if device.active(tx.now).any(|other| other.rds.ports().any(clashes)) {
        return Err(Refusal::PortNotFree);
    }
    request_change(device, tx, id, wanted, Change::Reserve)
}

/// Releases a pair of ports that the partner has reserved.
pub fn release(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    id: ResourceId,
    ports: Ports,
) -> Result<Progress, Refusal> {
    let configuration = access::open(device, tx, partner, id, Verb::Delete)?;
    let reservation = find(configuration, ports)?.clone();
    if reservation.by_device {
        return Err(Refusal::Prohibited(
            "the device reserved this port, and only it can release it",
        ));
    }
    request_change(device, tx, id, reservation, Change::Release)
}

/// The configuration's reservation of `ports`.
pub fn find(configuration: &Configuration, ports: Ports) -> Result<&Reservation, Refusal> {
    let mut reservations = configuration.rds.reservations.iter();
    reservations.find(|reservation| reservation.ports == ports).ok_or(Refusal::PortFree)
}

/// Sends the device a MANAGE_PORT command for the partner's change, which takes effect at once if
/// the device need not agree to it.
fn request_change(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: ResourceId,
    about: Reservation,
    change: Change,
) -> Result<Progress, Refusal> {
    let action = match change {
        Change::Release => PortAction::Release,
        Change::Reserve if about.skip_inquiry => PortAction::Notify,
        Change::Reserve => PortAction::Reserve,
    };
    let message = PortMessage { action, outcome: None, application: about.application.clone() };
    let frame = Frame { ports: Some(about.ports), body: Body::ManagePort(message) };
    let reply = if about.skip_inquiry { Reply::Notification } else { Reply::Answer };
    let sent = match device.bearer() {
        None => Err(Undelivered::NoBearer.into()),
        Some(bearer) if bearer.rds.is_none() => Err(Undelivered::RdsDisabled.into()),
        Some(_) => mobile_terminated::submit_frame(device, tx, &frame, reply),
    };

    let rds = &mut device.configuration_mut(id).ok_or(NO_CONFIGURATION)?.rds;
    if about.skip_inquiry {
        apply(rds, about, change);
        return Ok(Progress::Done);
    }
    sent?;
    rds.inquiries.retain(|inquiry| inquiry.about.ports != about.ports);
    let release = change == Change::Release;
    rds.inquiries.push(Inquiry { about, release, until: tx.now + ANSWER_TIME });
    Ok(Progress::Asking)
}

fn apply(rds: &mut RdsConfiguration, about: Reservation, change: Change) {
    match change {
        Change::Reserve => rds.reserve(about),
        Change::Release => rds.release(about.ports),
    }
}

/// Takes in a MANAGE_PORT frame from the device. Returns the response, if the frame needs one.
pub(crate) fn receive(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    ports: Ports,
    message: PortMessage,
) -> Option<Frame> {
    if let Some(agreed) = message.outcome {
        receive_response(device, tx, ports, agreed);
        return None;
    }

    let succeeded = receive_command(device, tx, ports, &message);
    let response = PortMessage { outcome: Some(succeeded), ..message };
    let needs_response = response.action != PortAction::Notify;
    needs_response.then_some(Frame { ports: Some(ports), body: Body::ManagePort(response) })
}

/// Ends the inquiry about `ports`, and makes its change if the device has `agreed`.
fn receive_response(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    ports: Ports,
    agreed: bool,
) {
    let now = tx.now;
    let active =
        device.configurations.iter_mut().filter(|configuration| configuration.is_active(now));
    for configuration in active.rev() {
        let inquiries = &mut configuration.rds.inquiries;
        let Some(place) = inquiries.iter().position(|inquiry| inquiry.about.ports == ports) else {
            continue;
        };
        let inquiry = inquiries.remove(place);
        if agreed {
            let change = if inquiry.release { Change::Release } else { Change::Reserve };
            apply(&mut configuration.rds, inquiry.about, change);
        }
        announce_ports(configuration, tx);
        return;
    }
}

/// Carries out the device's command in the newest configuration that can take it. Returns whether
/// it succeeded, which for a query means that the ports are free.
fn receive_command(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    ports: Ports,
    message: &PortMessage,
) -> bool {
    let now = tx.now;
    let is_free = !device.active(now).any(|configuration| configuration.has_ports(ports));
    let change = match message.action {
        PortAction::Query => return is_free,
        PortAction::Reserve | PortAction::Notify => Change::Reserve,
        PortAction::Release => Change::Release,
    };

    let can_take = |configuration: &Configuration| match change {
        Change::Reserve => {
            is_free
                && configuration.features & DYNAMIC_PORTS != 0
                && configuration.membership.is_none()
        }
        Change::Release => find(configuration, ports).is_ok_and(|reserved| reserved.by_device),
    };
    let mut newest_first = device.configurations.iter_mut().rev();
    let found =
        newest_first.find(|configuration| configuration.is_active(now) && can_take(configuration));
    let Some(configuration) = found else { return false };

    let application = message.application.clone();
    let about = Reservation { ports, application, by_device: true, skip_inquiry: false };
    apply(&mut configuration.rds, about, change);
    announce_ports(configuration, tx);
    true
}

/// Notifies the partner of the ports that are reserved now.
fn announce_ports(configuration: &mut Configuration, tx: &mut Transaction<'_, Device>) {
    let device = configuration.device_name().clone();
    let reserved = configuration.rds.reservations.clone();
    configuration.outbox.push_if_room(tx, Event::Ports { device, reserved });
}

/// Ends the inquiries that the device has not answered in time, and tells their partners the ports
/// as they still are.
pub(crate) fn catch_up(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    for configuration in &mut device.configurations {
        if configuration.rds.due().is_some_and(|due| due <= tx.now) {
            configuration.rds.inquiries.retain(|inquiry| inquiry.until > tx.now);
            announce_ports(configuration, tx);
        }
    }
}
