//! What the checks of rules and tariffs go by: the changes of rules, each packet's departure, and
//! the order in which the store took the changes to meters.

use std::sync::Arc;

use scef_core::id::{PacketId, RequestId};
use scef_core::meter::{Adjustment, Alert, Charge, Entry};
use scef_core::network::Node;
use scef_core::nidd::device::Device;
use scef_core::nidd::messages::MtData;
use scef_core::nidd::trigger::Submission;
use scef_core::settings::Settings;
use scef_core::time::{Timestamp, millis};
use scef_store::{Backend, Commit, CommitError, Key, Memory, Table};

use super::Order;
use super::restrictions::Edition;
use crate::simulation::Run;
use crate::simulation::devices::device_of_imsi;
use crate::simulation::hosts::Site;
use crate::simulation::places::Place;

/// How much longer a lease is than its work, in milliseconds.
const LEASE_GRACE: u64 = 3000;

#[derive(Default)]
pub struct Journal {
    pub editions: Vec<Edition>,
    pub requests: Vec<OpenRequest>,
    /// Each request to amend a packet, with that packet.
    pub amendments: Vec<(RequestId, PacketId)>,
    /// The packets that a policy failed on when it was asked about them again.
    pub held_by_faults: Vec<PacketId>,
    pub departures: Vec<Departure>,
    /// The packets of which a transmission timed out, each with its device.
    pub unanswered: Vec<(usize, PacketId)>,
    /// The devices that were triggered, each with the time of that decision.
    pub triggers: Vec<(usize, Timestamp)>,
    pub postings: Vec<Posting>,
    /// The charges of commits that the store turned down for lack of room.
    pub turned_down: Vec<Charge>,
    /// Those that were answered.
    pub orders: Vec<Order>,
    /// By their ids, as they arrived, with their repeats.
    pub alerts: Vec<(RequestId, Alert)>,
}

/// A partner's request about one device. It keeps the rules that it began with.
pub struct OpenRequest {
    pub id: RequestId,
    pub device: usize,
    pub from: Timestamp,
    pub until: Timestamp,
}

/// Closes an [`OpenRequest`] when it is dropped, as by a crash.
pub struct Closer<'a> {
    run: &'a Run,
    index: usize,
}

/// A downlink as the home SCEF sent it.
#[derive(Debug)]
pub struct Departure {
    pub device: usize,
    pub packet: PacketId,
    pub number: u8,
    pub size: u64,
    pub place: Place,
    /// When the transaction that sent it ran.
    pub decided_at: Timestamp,
    /// How many postings there had been.
    pub postings: usize,
}

/// A commit that changed meters.
pub struct Posting {
    /// When its host handed it to the store.
    pub sent_at: Timestamp,
    pub applied_at: Timestamp,
    /// The device that was written last, and where its record then said that it was. A top-up or a
    /// reset writes none.
    pub device: usize,
    pub place: Option<Place>,
    pub adjustments: Vec<Adjustment>,
    pub refunds: Vec<Entry>,
    pub charges: Vec<Charge>,
}

impl Drop for Closer<'_> {
    fn drop(&mut self) {
        // The checks take the history away, and the run's tasks are dropped after that.
        if let Some(request) = self.run.history.lock().journal.requests.get_mut(self.index) {
            request.until = self.run.clock.now();
        }
    }
}

impl Run {
    pub fn note_request(&self, id: RequestId, device: usize) -> Closer<'_> {
        let requests = &mut self.history.lock().journal.requests;
        requests.push(OpenRequest { id, device, from: self.clock.now(), until: Timestamp::MAX });
        Closer { run: self, index: requests.len() - 1 }
    }

    /// The SCEF-Wait-Time shows when the packet was committed for transmission.
    pub fn note_departure(&self, to: &Node, request: &MtData, packet: PacketId) {
        let wait = millis(Settings::default().wait_time);
        let journal = &mut self.history.lock().journal;
        journal.departures.push(Departure {
            device: device_of_imsi(&request.imsi),
            packet,
            number: request.data[0],
            size: request.data.len().try_into().unwrap(),
            place: Place::of(to),
            decided_at: Timestamp::from_millis(request.wait_until.unwrap().millis() - wait),
            postings: journal.postings.len(),
        });
    }

    /// A trigger's lease shows when it was decided on. It is for two requests.
    pub fn note_trigger(&self, submission: &Submission) {
        let lease = 2 * millis(Settings::default().network_timeout) + LEASE_GRACE;
        let decided_at = Timestamp::from_millis(submission.lease.expiry().millis() - lease);
        self.history.lock().journal.triggers.push((device_of_imsi(&submission.imsi), decided_at));
    }

    /// Applies a commit to the home SCEF's store, and notes what it does to meters.
    pub async fn post(
        &self,
        memory: Arc<Memory>,
        commit: Commit,
        sent_at: Timestamp,
    ) -> Result<(), CommitError> {
        let adjustments = commit.adjustments.clone();
        let refunds = commit.refunds.clone();
        let charges = commit.charges.clone();
        let outcome = memory.commit(commit).await;
        if let Err(CommitError::Exceeded(..)) = outcome {
            self.history.lock().journal.turned_down.extend(charges);
            return outcome;
        }
        if outcome.is_err() || adjustments.len() + refunds.len() + charges.len() == 0 {
            return outcome;
        }

        let store = self.store(Site::Home);
        let devices = store.scan::<Device>(&Key::new(Table::Device), None, 100).await.unwrap();
        let (_, latest) = devices.into_iter().max_by_key(|(_, stored)| stored.version.0).unwrap();
        let device = device_of_imsi(&latest.value.imsi);
        let place = latest.value.bearer().map(|bearer| Place::of(&bearer.node));
        self.trace(format_args!(
            "the store posts for {device} at {place:?}: {adjustments:?}, refunds {:?}, charges {:?}",
            refunds.iter().map(|entry| (&entry.account.key, entry.amount)).collect::<Vec<_>>(),
            charges.iter().map(|charge| (&charge.name, charge.entry.amount)).collect::<Vec<_>>(),
        ));
        let applied_at = self.clock.now();
        let posting = Posting { sent_at, applied_at, device, place, adjustments, refunds, charges };
        self.history.lock().journal.postings.push(posting);
        outcome
    }
}
