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
    /// How many of partners' requests are served at once.
    pub max_requests: usize,
    /// How many requests may wait to be served.
    pub max_waiting: usize,
    /// How long a request may wait before it is shed.
    #[serde(with = "written")]
    pub max_wait: Duration,
}

impl Default for Overload {
    fn default() -> Self {
        Self { max_requests: 2048, max_waiting: 1024, max_wait: Duration::from_secs(1) }
    }
}

/// The count of the requests that are being served, and the queue of those that wait.
#[derive(Clone)]
pub(crate) struct Admission {
    state: Arc<Mutex<State>>,
}

struct State {
    limits: Overload,
    serving: usize,
    /// Requests that have been answered, and whose responses have yet to go.
    sending: usize,
    /// How many requests each partner has being served or sent. A partner with none has no entry.
    shares: HashMap<PartnerId, usize>,
    /// Each partner's waiting requests, with the next to be served last. A partner with none has no
    /// entry.
    queues: HashMap<PartnerId, BTreeMap<Place, oneshot::Sender<Permit>>>,
    waiting: usize,
    arrivals: u64,
}

/// A waiting request's rank and its number in the order of arrival.
type Place = (u8, Reverse<u64>);

/// A waiting request, which leaves the queue when this is dropped.
struct Waiting<'a> {
    admission: &'a Admission,
    partner: &'a PartnerId,
    place: Place,
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.admission.state.lock().dequeue(self.partner, self.place);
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
        let state = State {
            limits,
            serving: 0,
            sending: 0,
            shares: HashMap::new(),
            queues: HashMap::new(),
            waiting: 0,
            arrivals: 0,
        };
        Self { state: Arc::new(Mutex::new(state)) }
    }

    fn try_admit(&self, state: &mut State, partner: &PartnerId) -> Option<Permit> {
        if !state.has_room_for(partner) {
            return None;
        }
        state.serving += 1;
        *state.shares.entry(partner.clone()).or_default() += 1;
        Some(Permit { admission: self.clone(), partner: partner.clone(), answered: false })
    }

    /// Puts a request in the queue. If it is shed, the receiver finds its sender dropped.
    fn enqueue<'a>(
        &'a self,
        partner: &'a PartnerId,
        rank: u8,
    ) -> (Waiting<'a>, oneshot::Receiver<Permit>) {
        let (admit, admitted) = oneshot::channel();

        let mut state = self.state.lock();
        state.waiting += 1;
        state.arrivals += 1;
        let place = (rank, Reverse(state.arrivals));
        state.queues.entry(partner.clone()).or_default().insert(place, admit);
        state.shed_excess(partner);
        drop(state);

        // A place may have freed while the policies were being asked.
        self.admit_next();
        (Waiting { admission: self, partner, place }, admitted)
    }

    /// Releases the lock after a change that has made room, and admits a request if any waits.
    fn admit_after(&self, state: MutexGuard<'_, State>) {
        let anyone_waiting = state.waiting > 0;
        drop(state);
        if anyone_waiting {
            self.admit_next();
        }
    }

    fn admit_next(&self) {
        let mut state = self.state.lock();
        let eligible = state.queues.iter().filter(|(partner, _)| state.has_room_for(partner));
        let firsts =
            eligible.filter_map(|(partner, queue)| Some((partner, *queue.last_key_value()?.0)));
        let best = firsts.max_by_key(|(partner, place)| state.precedence(partner, *place));
        let Some((partner, place)) = best else { return };

        let partner = partner.clone();
        let Some(admit) = state.dequeue(&partner, place) else { return };
        let permit = self.try_admit(&mut state, &partner);
        // If its request has just given up, dropping the permit admits another, which needs the lock.
        drop(state);
        drop(permit.map(|permit| admit.send(permit)));
    }
}

impl State {
    fn share(&self, partner: &PartnerId) -> usize {
        self.shares.get(partner).copied().unwrap_or(0)
    }

    fn has_room_for(&self, partner: &PartnerId) -> bool {
        self.serving < self.limits.max_requests
            && self.share(partner) < self.limits.max_requests.div_ceil(2)
    }

    /// Orders requests by rank, then by whose partner has least being served, then by arrival.
    fn precedence(&self, partner: &PartnerId, (rank, arrival): Place) -> impl Ord + use<> {
        (rank, Reverse(self.share(partner)), arrival)
    }

    /// Sheds the request of least precedence, if `arriving` has just made the queue too long. A
    /// partner that has more than half of the queue loses one of its own.
    fn shed_excess(&mut self, arriving: &PartnerId) {
        let limit = self.limits.max_waiting;
        let is_over_share = self.queues.get(arriving).map_or(0, BTreeMap::len) > limit.div_ceil(2);
        if !is_over_share && self.waiting <= limit {
            return;
        }

        let candidates =
            self.queues.iter().filter(|(partner, _)| !is_over_share || *partner == arriving);
        let lasts =
            candidates.filter_map(|(partner, queue)| Some((partner, *queue.first_key_value()?.0)));
        let worst = lasts.min_by_key(|(partner, place)| self.precedence(partner, *place));
        if let Some((partner, place)) = worst {
            let partner = partner.clone();
            self.dequeue(&partner, place);
        }
    }

    fn dequeue(&mut self, partner: &PartnerId, place: Place) -> Option<oneshot::Sender<Permit>> {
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
            let mut state = self.admission.state.lock();
            state.serving -= 1;
            state.sending += 1;
            self.admission.admit_after(state);
        }
        self
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut state = self.admission.state.lock();
        if self.answered {
            state.sending -= 1;
        } else {
            state.serving -= 1;
        }
        match state.shares.get_mut(&self.partner) {
            Some(share) if *share > 1 => *share -= 1,
            _ => drop(state.shares.remove(&self.partner)),
        }
        self.admission.admit_after(state);
    }
}

impl Engine {
    /// Returns a permit to serve the caller's request, after a short wait if the host is full.
    /// Fails with [`Refusal::Overloaded`] if the request is shed.
    pub async fn admit(&self, caller: &Caller, procedure: Procedure) -> Result<Permit, Refusal> {
        let admission = &self.inner.admission;
        {
            let mut state = admission.state.lock();
            if let Some(permit) = admission.try_admit(&mut state, &caller.partner) {
                return Ok(permit);
            }
        }

        let rank = Box::pin(self.rank(caller, procedure)).await?;
        let deadline = self.clock().now() + self.inner.overload.max_wait;
        let (_waiting, admitted) = admission.enqueue(&caller.partner, rank);
        let admitted = self.clock().before(deadline, admitted).await;
        admitted.and_then(Result::ok).ok_or(Refusal::Overloaded)
    }

    /// Whether half of the places are taken, which is as many as one partner can fill.
    pub fn is_busy(&self) -> bool {
        let state = self.inner.admission.state.lock();
        state.serving >= self.inner.overload.max_requests.div_ceil(2)
    }

    /// How many requests are being served or sent their responses, and how many wait.
    pub fn load(&self) -> (usize, usize) {
        let state = self.inner.admission.state.lock();
        (state.serving + state.sending, state.waiting)
    }
}
