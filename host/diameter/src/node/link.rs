//! Sending on an open connection, and matching answers to requests.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use bytes::Bytes;
use metrics::Counter;
use parking_lot::Mutex;
use scef_core::identity::NodeName;
use scef_core::network::{self, Keeps};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::base::Capabilities;
use super::features::Withheld;
use super::outgoing::{Outgoing, Writer};
use super::{Node, Peer, Role, Transport};
use crate::codec::{Frame, Message};
use crate::{Application, extensions};

/// Requests that may be open in each direction.
const WINDOW: u32 = 4096;

/// A request of the peer's takes one more place in the window for each this many bytes.
const BYTES_OF_A_PLACE: usize = 16 << 10;

/// How long a node that has answered "too busy" is left alone.
const BUSY_PAUSE: Duration = Duration::from_secs(1);

/// Why a request got no answer on this connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unanswered {
    /// Too many are open, and it was not sent.
    Full,
    /// The connection had closed, and it was not sent.
    Closed,
    /// The connection closed afterwards.
    Lost,
}

pub(super) struct Link {
    pub peer: Peer,
    /// Whether it passes requests on.
    pub relays: bool,
    applications: BTreeSet<Application>,
    /// The vendor id of our own AVPs, if the peer is set up for them.
    pub vendor: Option<u32>,
    busy: Mutex<HashMap<Option<NodeName>, Instant>>,
    pub withheld: Withheld,
    outgoing: Outgoing,
    /// By Hop-by-Hop Identifier and command.
    awaiting: Mutex<HashMap<(u32, u32), oneshot::Sender<Frame>>>,
    next_hop_by_hop: AtomicU32,
    /// The window of the peer's requests that are being served.
    permits: Arc<Semaphore>,
    closed: CancellationToken,
    pub counters: Counters,
}

pub(super) struct Counters {
    pub received: Counter,
    pub sent: Counter,
    pub answered: Counter,
}

impl Counters {
    fn new(peer: &Peer) -> Self {
        let counter = |event| metrics::counter!("scef_diameter_peer_requests_total", "peer" => peer.host.to_string(), "event" => event);
        Self { received: counter("received"), sent: counter("sent"), answered: counter("answered") }
    }
}

impl Link {
    /// Starts to write, with `first` before anything else.
    pub(super) fn new(
        node: &Node,
        peer: &Peer,
        theirs: Capabilities,
        writer: Writer,
        first: Option<Bytes>,
    ) -> Self {
        // Over SCTP each write is one message, and peers expect one Diameter message in each.
        let batch = if node.settings().transport_of(peer) == Transport::Sctp { 1 } else { 64 };
        let closed = CancellationToken::new();
        Self {
            peer: peer.clone(),
            relays: theirs.relays || matches!(peer.role, Role::Relay | Role::IwkScef),
            vendor: peer.extensions.then_some(node.settings().vendor_id),
            busy: Mutex::default(),
            withheld: Withheld::default(),
            applications: theirs.applications,
            outgoing: Outgoing::start(writer, first, batch, closed.clone()),
            awaiting: Mutex::default(),
            next_hop_by_hop: AtomicU32::new(rand::random()),
            permits: Arc::new(Semaphore::new(WINDOW as usize)),
            closed,
            counters: Counters::new(peer),
        }
    }

    pub(super) fn speaks(&self, application: Application) -> bool {
        self.applications.contains(&application) && self.peer.role.speaks(application)
    }

    /// The node with this name, as it is known through this connection.
    pub(super) fn node(&self, host: NodeName, realm: NodeName) -> network::Node {
        let keeps = match self.peer.role {
            _ if !self.peer.extensions => Keeps::Nothing,
            Role::IwkScef => Keeps::All,
            _ => Keeps::First,
        };
        network::Node {
            via: (host != self.peer.host).then(|| self.peer.host.clone()),
            host,
            realm,
            keeps,
        }
    }

    /// Whether `destination` has lately said, through this connection, that it is too busy.
    pub(super) fn is_busy(&self, destination: &Option<NodeName>) -> bool {
        self.busy.lock().get(destination).is_some_and(|until| *until > Instant::now())
    }

    pub(super) fn note_busy(&self, destination: Option<NodeName>) {
        let (mut busy, now) = (self.busy.lock(), Instant::now());
        busy.retain(|_, until| *until > now);
        busy.insert(destination, now + BUSY_PAUSE);
    }

    fn encode(&self, mut message: Message) -> Bytes {
        extensions::outgoing(&mut message.avps, self.vendor);
        message.encode()
    }

    /// Our requests that await an answer.
    pub(super) fn open_requests(&self) -> usize {
        self.awaiting.lock().len()
    }

    pub(super) fn close(&self) {
        self.closed.cancel();
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed.is_cancelled()
    }

    pub(super) async fn closed(&self) {
        self.closed.cancelled().await;
    }

    /// Sends a request and waits for its answer. The caller sets the time limit.
    pub(super) async fn exchange(&self, mut request: Message) -> Result<Frame, Unanswered> {
        /// Forgets the request when its caller gives up.
        struct Awaiting<'a>(&'a Link, (u32, u32));
        impl Drop for Awaiting<'_> {
            fn drop(&mut self) {
                self.0.awaiting.lock().remove(&self.1);
            }
        }

        request.header.hop_by_hop = self.next_hop_by_hop.fetch_add(1, Ordering::Relaxed);
        let id = (request.header.hop_by_hop, request.header.command);
        let (sender, answer) = oneshot::channel();
        {
            let mut awaiting = self.awaiting.lock();
            if self.is_closed() {
                return Err(Unanswered::Closed);
            }
            if awaiting.len() >= WINDOW as usize {
                return Err(Unanswered::Full);
            }
            awaiting.insert(id, sender);
        }
        let _awaiting = Awaiting(self, id);
        self.outgoing.push(self.encode(request)).map_err(|_| Unanswered::Full)?;
        self.counters.sent.increment(1);
        answer.await.inspect(|_| self.counters.answered.increment(1)).map_err(|_| Unanswered::Lost)
    }

    /// Sends a request whose answer nobody needs.
    pub(super) fn probe(&self, mut request: Message) {
        request.header.hop_by_hop = self.next_hop_by_hop.fetch_add(1, Ordering::Relaxed);
        self.send(request);
    }

    /// Hands an answer to its request. One that nobody awaits is dropped (section 6.2.1).
    pub(super) fn take_answer(&self, answer: Frame) {
        let header = answer.message.header;
        if let Some(sender) = self.awaiting.lock().remove(&(header.hop_by_hop, header.command)) {
            let _ = sender.send(answer);
        }
    }

    /// Tells our open requests that no answer will come, so that they fail over.
    pub(super) fn abandon_requests(&self) {
        self.awaiting.lock().clear();
    }

    /// A place in the window for one of the peer's requests, if there is room.
    pub(super) fn admit(&self, request: &Message) -> Option<OwnedSemaphorePermit> {
        let bytes: usize = request.avps.0.iter().map(|avp| size_of_val(avp) + avp.data.len()).sum();
        let places = u32::try_from(1 + bytes / BYTES_OF_A_PLACE).ok()?;
        self.permits.clone().try_acquire_many_owned(places).ok()
    }

    /// Waits until the peer's requests have been answered. Meanwhile no other is admitted.
    pub(super) async fn until_nothing_is_served(&self) {
        drop(self.permits.acquire_many(WINDOW).await);
        self.permits.close();
    }

    /// The queue has room for a full window each way. A peer that overflows it has stopped reading.
    pub(super) fn send(&self, message: Message) {
        if self.outgoing.push(self.encode(message)).is_err() {
            self.close();
        }
    }
}
