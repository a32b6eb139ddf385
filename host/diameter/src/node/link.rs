//! The sending half of an open connection, which matches answers to requests.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use bytes::Bytes;
use metrics::Counter;
use parking_lot::Mutex;
use scef_core::identity::NodeName;
use scef_core::network::{self, NodeBuffering};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::capabilities::Capabilities;
use super::features::MissingFeatures;
use super::outgoing::{Outgoing, Writer};
use super::settings::{Peer, Role, Settings, Transport};
use crate::codec::{Frame, Message};
use crate::{Application, extensions};

/// How many requests may be open in each direction.
const WINDOW: u32 = 4096;

/// A peer's request takes one permit from the window, and one more for each this many bytes.
const BYTES_PER_PERMIT: usize = 16 << 10;

/// How long a node that has answered "too busy" is left alone.
const BUSY_PAUSE: Duration = Duration::from_secs(1);

/// Why a request got no answer on this connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ExchangeError {
    /// The request was not sent, because too many are open.
    Full,
    /// The request was not sent, because the connection had closed.
    Closed,
    /// The connection closed after the request was queued, so it may have been acted on.
    Lost,
}

/// A connection to a peer that has completed the capabilities exchange.
pub(super) struct Link {
    pub peer: Peer,
    /// Whether the peer passes requests on to other nodes.
    pub relays: bool,
    applications: BTreeSet<Application>,
    /// The vendor id of our own AVPs, if the peer is set up for them.
    pub vendor: Option<u32>,
    /// When each destination that has answered "too busy" may be tried again.
    busy_until: Mutex<HashMap<Option<NodeName>, Instant>>,
    pub missing_features: MissingFeatures,
    outgoing: Outgoing,
    /// Our requests that await an answer, by Hop-by-Hop Identifier and command code.
    pending: Mutex<HashMap<(u32, u32), oneshot::Sender<Frame>>>,
    next_hop_by_hop: AtomicU32,
    /// Bounds how many of the peer's requests are being served.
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
        let counter = |event: &str| {
            let labels = [("peer", peer.host.to_string()), ("event", event.to_owned())];
            metrics::counter!("scef_diameter_peer_requests_total", &labels)
        };
        Self { received: counter("received"), sent: counter("sent"), answered: counter("answered") }
    }
}

/// Forgets a pending request when its caller gives up.
struct PendingGuard<'a> {
    link: &'a Link,
    id: (u32, u32),
}

impl Drop for PendingGuard<'_> {
    fn drop(&mut self) {
        self.link.pending.lock().remove(&self.id);
    }
}

impl Link {
    /// Starts the task that writes to the connection, with `first` before anything else.
    pub(super) fn new(
        settings: &Settings,
        peer: &Peer,
        theirs: Capabilities,
        writer: Writer,
        first: Option<Bytes>,
    ) -> Self {
        // Over SCTP each write is one message, and peers expect one Diameter message in each.
        let batch = if settings.transport_of(peer) == Transport::Sctp { 1 } else { 64 };
        let closed = CancellationToken::new();
        Self {
            peer: peer.clone(),
            relays: theirs.relays || matches!(peer.role, Role::Relay | Role::IwkScef),
            vendor: peer.extensions.then_some(settings.vendor_id),
            busy_until: Mutex::default(),
            missing_features: MissingFeatures::default(),
            applications: theirs.applications,
            outgoing: Outgoing::start(writer, first, batch, closed.clone()),
            pending: Mutex::default(),
            next_hop_by_hop: AtomicU32::new(rand::random()),
            permits: Arc::new(Semaphore::new(WINDOW as usize)),
            closed,
            counters: Counters::new(peer),
        }
    }

    /// Whether both the capabilities exchange and the peer's configured role allow `application`.
    pub(super) fn speaks(&self, application: Application) -> bool {
        self.applications.contains(&application) && self.peer.role.speaks(application)
    }

    /// Describes a node that is reached through this link: the peer itself, or one behind it.
    pub(super) fn node(&self, host: NodeName, realm: NodeName) -> network::Node {
        let keeps = match self.peer.role {
            _ if !self.peer.extensions => NodeBuffering::Nothing,
            Role::IwkScef => NodeBuffering::All,
            _ => NodeBuffering::First,
        };
        network::Node {
            via: (host != self.peer.host).then(|| self.peer.host.clone()),
            host,
            realm,
            keeps,
        }
    }

    /// Whether `destination` has recently answered "too busy" on this link.
    pub(super) fn is_busy(&self, destination: &Option<NodeName>) -> bool {
        self.busy_until.lock().get(destination).is_some_and(|until| *until > Instant::now())
    }

    pub(super) fn mark_busy(&self, destination: Option<NodeName>) {
        let mut busy_until = self.busy_until.lock();
        let now = Instant::now();
        busy_until.retain(|_, until| *until > now);
        busy_until.insert(destination, now + BUSY_PAUSE);
    }

    fn encode(&self, mut message: Message) -> Bytes {
        extensions::outgoing(&mut message.avps, self.vendor);
        message.encode()
    }

    /// How many of our requests await an answer.
    pub(super) fn open_requests(&self) -> usize {
        self.pending.lock().len()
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
    pub(super) async fn exchange(&self, mut request: Message) -> Result<Frame, ExchangeError> {
        request.header.hop_by_hop = self.next_hop_by_hop.fetch_add(1, Ordering::Relaxed);
        let id = (request.header.hop_by_hop, request.header.command);
        let (sender, answer) = oneshot::channel();
        {
            let mut pending = self.pending.lock();
            if self.is_closed() {
                return Err(ExchangeError::Closed);
            }
            if pending.len() >= WINDOW as usize {
                return Err(ExchangeError::Full);
            }
            pending.insert(id, sender);
        }
        let _guard = PendingGuard { link: self, id };

        self.outgoing.push(self.encode(request)).map_err(|_| ExchangeError::Full)?;
        self.counters.sent.increment(1);
        let answer = answer.await.map_err(|_| ExchangeError::Lost)?;
        self.counters.answered.increment(1);
        Ok(answer)
    }

    /// Sends a request whose answer nobody needs.
    pub(super) fn probe(&self, mut request: Message) {
        request.header.hop_by_hop = self.next_hop_by_hop.fetch_add(1, Ordering::Relaxed);
        self.send(request);
    }

    /// Hands an answer to its request. One that nobody awaits is dropped (section 6.2.1).
    pub(super) fn deliver_answer(&self, answer: Frame) {
        let header = answer.message.header;
        if let Some(sender) = self.pending.lock().remove(&(header.hop_by_hop, header.command)) {
            let _ = sender.send(answer);
        }
    }

    /// Tells our open requests that no answer will come, so that they fail over.
    pub(super) fn abandon_requests(&self) {
        self.pending.lock().clear();
    }

    /// Takes room in the window for one of the peer's requests, if there is any.
    pub(super) fn admit(&self, request: &Message) -> Option<OwnedSemaphorePermit> {
        let bytes: usize = request.avps.0.iter().map(|avp| size_of_val(avp) + avp.data.len()).sum();
        let permits = u32::try_from(1 + bytes / BYTES_PER_PERMIT).ok()?;
        self.permits.clone().try_acquire_many_owned(permits).ok()
    }

    /// Waits until the peer's requests have all been answered, and admits no more.
    pub(super) async fn drain(&self) {
        drop(self.permits.acquire_many(WINDOW).await);
        self.permits.close();
    }

    /// Queues a message, or closes the link if the queue is full. The queue has room for a full
    /// window each way, so a peer that overflows it has stopped reading.
    pub(super) fn send(&self, message: Message) {
        if self.outgoing.push(self.encode(message)).is_err() {
            self.close();
        }
    }
}
