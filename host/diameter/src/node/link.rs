//! An open connection: matching answers to requests, the watchdog, and disconnection.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use metrics::Counter;
use parking_lot::Mutex;
use tokio::io::{AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::codec::FramedRead;
use tokio_util::sync::CancellationToken;

use super::base::{self, Capabilities};
use super::connection::Stream;
use super::peers::Slot;
use super::{Endpoint, Node, Peer, Role, Transport, server};
use crate::codec::{Avps, Frame, Framing, FramingError, Header, Message};
use crate::dictionary::DISCONNECT_CAUSE;
use crate::result::Reply;
use crate::{Application, extensions};
use scef_core::identity::NodeName;
use scef_core::network::{self, Keeps};

/// Requests that may be open in each direction.
const WINDOW: usize = 4096;

/// How long a node that has answered "too busy" is left alone.
const BUSY_PAUSE: Duration = Duration::from_secs(1);

/// How long the last messages have to get out of a connection that is closing.
const LINGER: Duration = Duration::from_secs(1);

pub(super) type Reader = FramedRead<ReadHalf<Box<dyn Stream>>, Framing>;
pub(super) type Writer = WriteHalf<Box<dyn Stream>>;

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
    vendor: Option<u32>,
    busy: Mutex<HashMap<Option<NodeName>, Instant>>,
    outgoing: mpsc::Sender<Bytes>,
    awaiting: Mutex<HashMap<u32, oneshot::Sender<Message>>>,
    next_hop_by_hop: AtomicU32,
    /// One for each of the peer's requests that is being served.
    pub permits: Arc<Semaphore>,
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
    pub(super) async fn exchange(&self, mut request: Message) -> Result<Message, Unanswered> {
        /// Forgets the request when its caller gives up.
        struct Awaiting<'a>(&'a Link, u32);
        impl Drop for Awaiting<'_> {
            fn drop(&mut self) {
                self.0.awaiting.lock().remove(&self.1);
            }
        }

        let id = self.next_hop_by_hop.fetch_add(1, Ordering::Relaxed);
        let (sender, answer) = oneshot::channel();
        {
            let mut awaiting = self.awaiting.lock();
            if self.is_closed() {
                return Err(Unanswered::Closed);
            }
            if awaiting.len() >= WINDOW {
                return Err(Unanswered::Full);
            }
            awaiting.insert(id, sender);
        }
        let _awaiting = Awaiting(self, id);
        request.header.hop_by_hop = id;
        self.outgoing.try_send(self.encode(request)).map_err(|_| Unanswered::Full)?;
        self.counters.sent.increment(1);
        answer.await.inspect(|_| self.counters.answered.increment(1)).map_err(|_| Unanswered::Lost)
    }

    /// The queue has room for a full window each way. A peer that overflows it has stopped reading.
    pub(super) fn send(&self, message: Message) {
        if self.outgoing.try_send(self.encode(message)).is_err() {
            self.close();
        }
    }
}

/// How a connection ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Closed,
    /// The peer said that it is busy, or does not want to talk to us.
    Dismissed,
}

/// A connection that has become its peer's, and has yet to be run.
pub(super) struct Open {
    slot: Arc<Slot>,
    link: Arc<Link>,
    reader: Reader,
}

impl Open {
    /// `first` goes out before anything else can. Gives the writer back if the peer is connected.
    pub(super) fn new(
        node: &Node,
        slot: &Arc<Slot>,
        theirs: Capabilities,
        reader: Reader,
        writer: Writer,
        first: Option<Bytes>,
    ) -> Result<Self, Writer> {
        let (outgoing, queue) = mpsc::channel(3 * WINDOW);
        let link = Arc::new(Link {
            peer: slot.peer.clone(),
            relays: theirs.relays || matches!(slot.peer.role, Role::Relay | Role::IwkScef),
            vendor: slot.peer.extensions.then_some(node.settings().vendor_id),
            busy: Mutex::default(),
            applications: theirs.applications,
            outgoing,
            awaiting: Mutex::default(),
            next_hop_by_hop: AtomicU32::new(rand::random()),
            permits: Arc::new(Semaphore::new(WINDOW)),
            closed: CancellationToken::new(),
            counters: Counters::new(&slot.peer),
        });
        if !slot.install(&link) {
            return Err(writer);
        }
        // A handshake that ends during a shutdown may have been too late for the farewells.
        if node.0.stopping.is_cancelled() {
            link.close();
        }
        // Over SCTP each write is one message, and peers expect one Diameter message in each.
        let batch =
            if node.settings().transport_of(&slot.peer) == Transport::Sctp { 1 } else { 64 };
        tokio::spawn(write(writer, first, batch, queue, link.closed.clone()));
        Ok(Self { slot: slot.clone(), link, reader })
    }

    pub(super) async fn run(mut self, endpoint: Endpoint) -> Ending {
        let peer = self.link.peer.host.clone();
        tracing::info!(%peer, role = %self.link.peer.role, "peer connected");
        let (ending, reason) = self.read(&endpoint).await;
        tracing::info!(%peer, reason, "peer disconnected");
        self.link.close();
        self.slot.remove(&self.link);
        // Their senders fail over.
        self.link.awaiting.lock().clear();
        ending
    }

    async fn read(&mut self, endpoint: &Endpoint) -> (Ending, String) {
        let (node, link) = (&endpoint.node, &self.link);
        let interval = jittered(node.settings().watchdog);
        let (mut quiet_until, mut probed) = (Instant::now() + interval, false);
        loop {
            let frame = tokio::select! {
                frame = self.reader.next() => frame,
                () = link.closed() => return (Ending::Closed, "closed by this node".into()),
                () = sleep_until(quiet_until) => {
                    if probed {
                        return (Ending::Closed, "no answer to the watchdog".into());
                    }
                    let mut probe = base::watchdog(node);
                    probe.header.hop_by_hop = link.next_hop_by_hop.fetch_add(1, Ordering::Relaxed);
                    link.send(probe);
                    (quiet_until, probed) = (Instant::now() + interval, true);
                    continue;
                }
            };
            // RFC 3539 section 3.4.1: any message shows that the peer is alive.
            (quiet_until, probed) = (Instant::now() + interval, false);
            match frame {
                Some(Ok(frame)) => {
                    if let Some(ending) = receive(endpoint, link, frame) {
                        return (ending, "it asked to disconnect".into());
                    }
                }
                Some(Err(error)) => return (Ending::Closed, complain(node, link, error)),
                None => return (Ending::Closed, "closed by the peer".into()),
            }
        }
    }
}

fn receive(endpoint: &Endpoint, link: &Arc<Link>, mut frame: Frame) -> Option<Ending> {
    extensions::incoming(&mut frame.message.avps, link.vendor);
    let Message { header, avps } = &frame.message;
    if !header.has(Header::REQUEST) {
        // Section 6.2.1: an answer that nobody awaits is dropped.
        if let Some(sender) = link.awaiting.lock().remove(&header.hop_by_hop) {
            let _ = sender.send(frame.message);
        }
        return None;
    }
    let acknowledge =
        || link.send(base::answer(&endpoint.node, &frame.message, Reply::success(Avps::new())));
    match (header.application, header.command) {
        (0, base::DEVICE_WATCHDOG) => acknowledge(),
        (0, base::DISCONNECT_PEER) => {
            acknowledge();
            let rebooting = avps.get(&DISCONNECT_CAUSE) == Ok(Some(base::REBOOTING));
            return Some(if rebooting { Ending::Closed } else { Ending::Dismissed });
        }
        _ => server::serve(endpoint, link, frame),
    }
    None
}

/// Tells the peer why its stream cannot be read any further.
fn complain(node: &Node, link: &Link, error: FramingError) -> String {
    let reason = error.to_string();
    if let FramingError::Header(header, error) = error
        && header.has(Header::REQUEST)
    {
        link.send(base::answer(node, &Message { header, avps: Avps::new() }, error.into()));
    }
    reason
}

/// Up to a fifteenth either way, which for the usual 30 seconds is the two that RFC 3539 asks for.
fn jittered(interval: Duration) -> Duration {
    interval.mul_f64(1.0 + rand::random_range(-1.0..1.0) / 15.0)
}

async fn write(
    mut writer: Writer,
    first: Option<Bytes>,
    batch: usize,
    mut queue: mpsc::Receiver<Bytes>,
    closed: CancellationToken,
) {
    let copy = async {
        let mut messages = Vec::from_iter(first);
        loop {
            writer.write_all(&messages.concat()).await?;
            writer.flush().await?;
            messages.clear();
            tokio::select! {
                biased;
                1.. = queue.recv_many(&mut messages, batch) => {}
                () = closed.cancelled() => return writer.shutdown().await,
            }
        }
    };
    let linger = async {
        closed.cancelled().await;
        sleep(LINGER).await;
    };
    tokio::select! {
        _ = copy => closed.cancel(),
        () = linger => {}
    }
}
