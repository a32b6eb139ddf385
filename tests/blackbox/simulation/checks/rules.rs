//! No packet leaves that the rules in force would stop, and none is refused or denied without cause.

use std::time::Duration;

use scef_core::id::PacketId;
use scef_core::network::DeliveryStatus;
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;

use super::downlinks::{End, Packet};
use super::ledger::{Ledger, Step};
use super::{Cases, Evidence, Verdict};
use crate::simulation::devices::{Name, own_name, sender};
use crate::simulation::group::FIRST_NUMBER;
use crate::simulation::history::Told;
use crate::simulation::operator::journal::{Journal, OpenRequest};
use crate::simulation::operator::restrictions::{Edition, Plugin, Restriction, Situation};
use crate::simulation::operator::tariff::{Account, Limit, TIERS};
use crate::simulation::partner::CARRIED_NUMBER;
use crate::simulation::places::Place;

/// The editions that were in force at any moment from one time to another.
fn editions(journal: &Journal, from: Timestamp, to: Timestamp) -> &[Edition] {
    let first = journal.editions.partition_point(|edition| edition.from < from).saturating_sub(1);
    &journal.editions[first..journal.editions.partition_point(|edition| edition.from <= to)]
}

/// When the oldest of the chosen requests that are open `at` some time began, or else that time.
fn open_since(
    journal: &Journal,
    at: Timestamp,
    is_chosen: impl Fn(&OpenRequest) -> bool,
) -> Timestamp {
    let open = journal.requests.iter().filter(|request| at <= request.until && is_chosen(request));
    open.map(|request| request.from).fold(at, Timestamp::min)
}

fn allows(edition: &Edition, situation: Situation) -> bool {
    !edition.restrictions.iter().any(|restriction| restriction.stops(situation))
}

/// Only a packet's own request, while it is open, may go by the rules that it began with.
pub fn check_departures(journal: &Journal, cases: &mut Cases) -> Verdict {
    for departure in &journal.departures {
        let at = departure.decided_at;
        let from = open_since(journal, at, |request| departure.packet == request.id.into());
        let in_force = editions(journal, from, at);
        let is_for_group = departure.number >= FIRST_NUMBER;
        let place = Some(departure.place);
        let situation = Situation { device: departure.device, is_for_group, place, at };
        require!(
            in_force.iter().any(|edition| allows(edition, situation)),
            "{departure:?} went against {in_force:?}"
        );
        if in_force.iter().all(|edition| edition.restrictions.contains(&Restriction::OnlyTheGroup))
        {
            cases.push("a member's packet under an SLA that covered only its group");
        }
    }

    for &(device, at) in &journal.triggers {
        let in_force = editions(journal, open_since(journal, at, |open| open.device == device), at);
        let is_allowed = |is_for_group| {
            let situation = Situation { device, is_for_group, place: None, at };
            in_force.iter().any(|edition| allows(edition, situation))
        };
        require!(
            is_allowed(false) || is_allowed(true),
            "device {device} was triggered at {at} against {in_force:?}"
        );
        cases.push("a trigger");
    }
    Ok(())
}

/// What is known of how a packet came to be refused or denied.
struct Ending<'a> {
    device: usize,
    packet: &'a Packet<'a>,
    from: Timestamp,
    to: Timestamp,
    /// The last step of the ledger that may have had a part in it.
    step: Step,
    /// Where the device may have been.
    places: Vec<Option<Place>>,
}

impl Ending<'_> {
    /// The restrictions that may have stopped the packet.
    fn restrictions(&self, journal: &Journal) -> Vec<Restriction> {
        let is_for_group = self.packet.sent.number >= FIRST_NUMBER;
        let seconds = (0..=self.to.since(self.from).as_secs()).map(Duration::from_secs);
        let times: Vec<_> = seconds.map(|since| self.from + since).chain([self.to]).collect();
        let stops = |restriction: &Restriction| {
            self.places.iter().any(|&place| {
                let situation = |at| Situation { device: self.device, is_for_group, place, at };
                times.iter().any(|at| restriction.stops(situation(*at)))
            })
        };
        let in_force = editions(journal, self.from, self.to).iter();
        in_force.flat_map(|edition| edition.restrictions.iter().copied()).filter(stops).collect()
    }

    fn was_full(&self, ledger: &Ledger<'_>, limit: Limit) -> bool {
        let sent = self.packet.sent;
        let account = Account::new(limit, &sender(self.device, sent.number), self.device);
        ledger.was_full(account, sent.size.try_into().unwrap(), self.from, self.step)
    }

    fn met_full_tiers(&self, ledger: &Ledger<'_>) -> bool {
        TIERS.iter().all(|tier| self.was_full(ledger, *tier))
    }

    fn met_special_limit(&self, ledger: &Ledger<'_>) -> bool {
        let mut limits = self.places.iter().flat_map(|place| Limit::special_to(*place));
        limits.any(|limit| self.was_full(ledger, limit))
    }
}

pub fn check_endings(
    evidence: &Evidence<'_>,
    ledger: &Ledger<'_>,
    device: usize,
    packets: &[Packet<'_>],
    cases: &mut Cases,
) -> Verdict {
    let journal = &evidence.history.journal;
    for packet in packets {
        let to = packet.ended_by;
        let ending = Ending {
            device,
            packet,
            from: packet.sent.asked_at,
            to,
            step: ledger.step_beyond(to),
            places: Place::all().map(Some).collect(),
        };
        match (&packet.sent.told, packet.end) {
            (Told::Refused(refusal), _) => check_refusal(journal, ledger, &ending, refusal, cases)?,
            (_, End::Final(id, DeliveryStatus::Failure)) => {
                check_denial(journal, ledger, ending, id, cases)?;
            }
            (_, End::Final(id, status)) if status.is_success() => {
                if journal.held_by_faults.contains(&id) {
                    cases.push("a packet that outlasted a policy's fault");
                }
                if packet.sent.number == CARRIED_NUMBER {
                    cases.push("a delivery of a carried packet");
                }
            }
            _ => {}
        }
    }
    Ok(())
}

fn check_refusal(
    journal: &Journal,
    ledger: &Ledger<'_>,
    ending: &Ending<'_>,
    refusal: &Refusal,
    cases: &mut Cases,
) -> Verdict {
    let restrictions = ending.restrictions(journal);
    let has_cause = match refusal {
        Refusal::Denied { .. } => restrictions.iter().any(|restriction| !restriction.is_fault()),
        Refusal::PolicyFault(_) => restrictions.iter().any(|restriction| restriction.is_fault()),
        Refusal::Exceeded(exceeded) => {
            match Account::recognize(&exceeded.charge.entry.account).limit {
                Limit::Overage => {
                    cases.push("a refusal with every tier full");
                    ending.met_full_tiers(ledger)
                }
                Limit::Bundle | Limit::Pool => false,
                limit => ending.was_full(ledger, limit),
            }
        }
        _ => true,
    };
    require!(has_cause, "{} was refused without cause: {refusal}", ending.packet.sent.number);
    Ok(())
}

/// A plain failure is how a partner hears of a denial.
fn check_denial(
    journal: &Journal,
    ledger: &Ledger<'_>,
    mut ending: Ending<'_>,
    id: PacketId,
    cases: &mut Cases,
) -> Verdict {
    let device = ending.device;
    let sent = ending.packet.sent;
    let volume = ledger.of(device, id).filter(|paid| paid.account.limit == Limit::Volume).last();
    let Some(volume) = volume else {
        // A member's packet, or a carried one, that was never accepted.
        let restrictions = ending.restrictions(journal);
        let is_full = ending.met_full_tiers(ledger) || ending.met_special_limit(ledger);
        require!(is_full || !restrictions.is_empty(), "{} was not accepted", sent.number);
        let at_the_time = editions(journal, sent.asked_at, sent.told_at);
        let mut in_force = at_the_time.iter().flat_map(|edition| &edition.restrictions);
        let is_blocked = in_force.any(
            |restriction| matches!(restriction, Restriction::Device(blocked, ..) if *blocked == device),
        );
        cases.extend((is_blocked && sent.number >= FIRST_NUMBER).then_some("a blocked member"));
        return Ok(());
    };

    // The refund shows when and where it was denied.
    if let Some(step) = volume.refunded {
        let posting = ledger.posting(step);
        let tries = journal.turned_down.iter().filter(|charge| id == charge.request.into());
        let last_try = tries.map(|charge| charge.entry.at).rfind(|at| *at <= posting.sent_at);
        let opened = open_since(journal, posting.sent_at, |request| request.device == device);
        ending.from = last_try.map_or(opened, |at| at.min(opened));
        ending.to = posting.sent_at;
        // A packet that the same transaction accepts may take the last of the room.
        ending.step = ledger.step_beyond(posting.applied_at);
        ending.places = vec![posting.place];
    }

    let latency = sent.options.maximum_latency;
    let is_late = latency.is_some_and(|latency| ending.to >= sent.asked_at + latency);
    let (faults, denials): (Vec<_>, Vec<_>) =
        ending.restrictions(journal).into_iter().partition(|restriction| restriction.is_fault());
    match denials[..] {
        [only] if volume.refunded.is_some() => cases.push(describe(only, sent.number)),
        [_, ..] => {}
        [] if ending.met_special_limit(ledger) => cases.push("a waiting packet that a limit ended"),
        [] => require!(
            is_late || (latency.is_some() && !faults.is_empty()),
            "{} was denied without cause, from {} to {} in {:?}",
            sent.number,
            ending.from,
            ending.to,
            ending.places
        ),
    }
    Ok(())
}

/// The case of a waiting packet that only this restriction can have ended.
fn describe(restriction: Restriction, number: u8) -> &'static str {
    match restriction {
        Restriction::Network(_, Plugin::Rules) => "a denial in a network, by rules",
        Restriction::Network(_, Plugin::Release1) => "a denial in a network, by an older plugin",
        Restriction::LteM => "a denial on a radio type",
        Restriction::Curfew => "a denial in a curfew",
        Restriction::Device(device, name, plugin) => {
            let used = match number {
                CARRIED_NUMBER => own_name(device).other(),
                FIRST_NUMBER.. => Name::External,
                _ => own_name(device),
            };
            match (name == used, plugin) {
                (true, _) => "a denial under the name in use",
                (false, Plugin::Rules) => "a denial under another name, by a table",
                (false, Plugin::Release1) => "a denial under another name, by an older plugin",
            }
        }
        Restriction::OnlyTheGroup | Restriction::OnlyDevices => "a denial by a new SLA",
        Restriction::Fault(_) => "a fault",
    }
}
