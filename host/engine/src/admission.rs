//! Bounded admission (TS 23.682 clause 5.13.2, note 5).
//!
//! While there is room, nobody is asked anything. When there is none, requests wait briefly, in order
//! of the rank that the policies give them. No partner may hold more than half of the places or of
//! the queue, so whatever its rank, it cannot shut the others out.
//!
//! A request counts towards its partner's half until its response has gone. But once it has been
//! answered it takes no place from the others, so clients that do not read cannot fill the host.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use scef_core::api::Procedure;
use scef_core::identity::PartnerId;
use scef_core::refusal::Refusal;
use scef_core::time::written;
use serde::Deserialize;
use tokio::sync::oneshot;

use crate::{Caller, Engine};

/// The `[overload]` section of the configuration.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Overload {
    /// Partners' requests that are served at once.
    pub max_requests: usize,
    pub max_waiting: usize,
    #[serde(with = "written")]
    pub max_wait: Duration,
}

impl Default for Overload {
    fn default() -> Self {
        Self { max_requests: 2048, max_waiting: 1024, max_wait: Duration::from_secs(1) }
    }
}

#[derive(Clone)]
pub(crate) struct Admission(Arc<Mutex<Hall>>);

struct Hall {
    limits: Overload,
    serving: usize,
    /// Requests that have been answered, and whose responses have yet to go.
    sending: usize,
    /// Only partners with something being served or sent.
    shares: HashMap<PartnerId, usize>,
    /// Only partners with something waiting. A queue's last has the best claim.
    queues: HashMap<PartnerId, BTreeMap<Place, oneshot::Sender<Permit>>>,
    waiting: usize,
    arrivals: u64,
}

/// A rank, and when it came.
type Place = (u8, Reverse<u64>);

/// Gives up its place in the queue when it is dropped.
struct Waiting<'a> {
    admission: &'a Admission,
    partner: &'a PartnerId,
    place: Place,
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.admission.0.lock().leave(self.partner, self.place);
    }
}

/// A place among the requests that are being served, until it is dropped.
pub struct Permit {
    admission: Admission,
    partner: PartnerId,
    answered: bool,
}

impl Admission {
    pub(crate) fn new(limits: Overload) -> Self {
        Self(Arc::new(Mutex::new(Hall {
            limits,
            serving: 0,
            sending: 0,
            shares: HashMap::new(),
            queues: HashMap::new(),
            waiting: 0,
            arrivals: 0,
        })))
    }

    fn pass(&self, hall: &mut Hall, partner: &PartnerId) -> Option<Permit> {
        if !hall.has_room_for(partner) {
            return None;
        }
        hall.serving += 1;
        *hall.shares.entry(partner.clone()).or_default() += 1;
        Some(Permit { admission: self.clone(), partner: partner.clone(), answered: false })
    }

    /// The sender of whoever is turned away is dropped.
    fn join<'a>(
        &'a self,
        partner: &'a PartnerId,
        rank: u8,
    ) -> (Waiting<'a>, oneshot::Receiver<Permit>) {
        let ((admit, admitted), mut hall) = (oneshot::channel(), self.0.lock());
        (hall.waiting, hall.arrivals) = (hall.waiting + 1, hall.arrivals + 1);
        let (place, most) = ((rank, Reverse(hall.arrivals)), hall.limits.max_waiting);
        let own = hall.queues.entry(partner.clone()).or_default();
        own.insert(place, admit);
        let greedy = own.len() > most.div_ceil(2);
        if greedy || hall.waiting > most {
            let candidates = hall.queues.iter().filter(|(it, _)| !greedy || *it == partner);
            let lasts =
                candidates.filter_map(|(it, queue)| Some((it, *queue.first_key_value()?.0)));
            if let Some((loser, place)) = lasts.min_by_key(|(it, place)| hall.claim(it, *place)) {
                let loser = loser.clone();
                hall.leave(&loser, place);
            }
        }
        drop(hall);
        // A place may have freed while the policies were being asked.
        self.admit_next();
        (Waiting { admission: self, partner, place }, admitted)
    }

    /// Ends a change that has made room.
    fn admit_after(&self, hall: MutexGuard<'_, Hall>) {
        let anyone_waiting = hall.waiting > 0;
        drop(hall);
        if anyone_waiting {
            self.admit_next();
        }
    }

    fn admit_next(&self) {
        let mut hall = self.0.lock();
        let eligible = hall.queues.iter().filter(|(partner, _)| hall.has_room_for(partner));
        let firsts = eligible.filter_map(|(it, queue)| Some((it, *queue.last_key_value()?.0)));
        let Some((partner, place)) = firsts.max_by_key(|(it, place)| hall.claim(it, *place)) else {
            return;
        };
        let partner = partner.clone();
        let Some(admit) = hall.leave(&partner, place) else { return };
        let pass = self.pass(&mut hall, &partner);
        // If its request has just given up, dropping the pass admits another, which needs the lock.
        drop(hall);
        drop(pass.map(|pass| admit.send(pass)));
    }
}

impl Hall {
    fn share(&self, partner: &PartnerId) -> usize {
        self.shares.get(partner).copied().unwrap_or(0)
    }

    fn has_room_for(&self, partner: &PartnerId) -> bool {
        self.serving < self.limits.max_requests
            && self.share(partner) < self.limits.max_requests.div_ceil(2)
    }

    /// Rank first, then the partner that has least, then who came first.
    fn claim(&self, partner: &PartnerId, (rank, arrival): Place) -> impl Ord + use<> {
        (rank, Reverse(self.share(partner)), arrival)
    }

    fn leave(&mut self, partner: &PartnerId, place: Place) -> Option<oneshot::Sender<Permit>> {
        let queue = self.queues.get_mut(partner)?;
        let admit = queue.remove(&place)?;
        if queue.is_empty() {
            self.queues.remove(partner);
        }
        self.waiting -= 1;
        Some(admit)
    }
}

impl Permit {
    /// Frees the place for other partners. It still counts towards this partner's share.
    pub fn answered(mut self) -> Self {
        if !std::mem::replace(&mut self.answered, true) {
            let mut hall = self.admission.0.lock();
            hall.serving -= 1;
            hall.sending += 1;
            self.admission.admit_after(hall);
        }
        self
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut hall = self.admission.0.lock();
        if self.answered {
            hall.sending -= 1;
        } else {
            hall.serving -= 1;
        }
        match hall.shares.get_mut(&self.partner) {
            Some(share) if *share > 1 => *share -= 1,
            _ => drop(hall.shares.remove(&self.partner)),
        }
        self.admission.admit_after(hall);
    }
}

impl Engine {
    pub async fn admit(&self, caller: &Caller, procedure: Procedure) -> Result<Permit, Refusal> {
        let admission = &self.inner.admission;
        if let Some(pass) = admission.pass(&mut admission.0.lock(), &caller.partner) {
            return Ok(pass);
        }
        let rank = Box::pin(self.rank(caller, procedure)).await?;
        let deadline = self.clock().now() + self.inner.overload.max_wait;
        let (_waiting, admitted) = admission.join(&caller.partner, rank);
        let admitted = self.clock().before(deadline, admitted).await;
        admitted.and_then(Result::ok).ok_or(Refusal::Overloaded)
    }

    /// Whether half of the places are taken, which is as many as one partner can fill.
    pub fn is_busy(&self) -> bool {
        self.inner.admission.0.lock().serving >= self.inner.overload.max_requests.div_ceil(2)
    }

    /// How many requests are being served or sent their responses, and how many wait.
    pub fn load(&self) -> (usize, usize) {
        let hall = self.inner.admission.0.lock();
        (hall.serving + hall.sending, hall.waiting)
    }
}
