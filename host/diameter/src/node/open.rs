//! Reading from an open connection: its base protocol requests, the watchdog and disconnection
//! (RFC 6733 sections 5.4 to 5.6).

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use tokio::io::ReadHalf;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::codec::FramedRead;

use super::connection::Stream;
use super::link::Link;
use super::outgoing::LINGER;
use super::peers::Slot;
use super::{Endpoint, Node, base, server};
use crate::codec::{Avps, Frame, Framing, FramingError, Header, Message};
use crate::dictionary::DISCONNECT_CAUSE;
use crate::extensions;
use crate::result::Reply;

pub(super) type Reader = FramedRead<ReadHalf<Box<dyn Stream>>, Framing>;

/// How a connection ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Closed,
    /// The peer said that it is busy, or does not want to talk to us.
    Dismissed,
}

/// A connection that has become its peer's, and has yet to be run.
pub(super) struct Open {
    pub slot: Arc<Slot>,
    pub link: Arc<Link>,
    pub reader: Reader,
    /// Our part of the capabilities exchange.
    pub capabilities: Avps,
}

impl Open {
    pub(super) async fn run(mut self, endpoint: Endpoint) -> Ending {
        let peer = self.link.peer.host.clone();
        tracing::info!(%peer, role = %self.link.peer.role, "peer connected");
        let stopped = self.read(&endpoint).await;
        // From here on nothing new is routed to it, and the peer may connect again.
        self.slot.remove(&self.link);
        let (ending, reason) = match stopped {
            Ok(request) => {
                (self.disconnect(&endpoint, request).await, "it asked to disconnect".into())
            }
            Err(reason) => (Ending::Closed, reason),
        };
        tracing::info!(%peer, reason, "peer disconnected");
        self.link.close();
        self.link.abandon_requests();
        ending
    }

    /// Reads until the peer's DPR, which it returns, or until the connection fails.
    async fn read(&mut self, endpoint: &Endpoint) -> Result<Message, String> {
        let node = &endpoint.node;
        let interval = jittered(node.settings().watchdog);
        let mut quiet_until = Instant::now() + interval;
        let mut is_probed = false;
        loop {
            let frame = tokio::select! {
                frame = self.reader.next() => frame,
                () = self.link.closed() => return Err("closed by this node".into()),
                () = sleep_until(quiet_until) => {
                    if is_probed {
                        return Err("no answer to the watchdog".into());
                    }
                    self.link.probe(base::watchdog(node));
                    quiet_until = Instant::now() + interval;
                    is_probed = true;
                    continue;
                }
            };
            // RFC 3539 section 3.4.1: any message shows that the peer is alive.
            quiet_until = Instant::now() + interval;
            is_probed = false;
            let frame = frame.ok_or("closed by the peer")?;
            let frame = frame.map_err(|error| complain(node, &self.link, error))?;
            if let Some(disconnect) = self.receive(endpoint, frame) {
                return Ok(disconnect);
            }
        }
    }

    /// Acts on a message, unless it is a DPR, which it returns.
    fn receive(&self, endpoint: &Endpoint, mut frame: Frame) -> Option<Message> {
        let link = &self.link;
        extensions::incoming(&mut frame.message.avps, link.vendor);
        let header = frame.message.header;
        if !header.has(Header::REQUEST) {
            link.take_answer(frame);
            return None;
        }
        let reply = match (header.application, header.command) {
            // The peer will go whatever we say of its request.
            (0, base::DISCONNECT_PEER) => return Some(frame.message),
            (0, base::DEVICE_WATCHDOG) => base::acknowledge(&frame, Avps::new()),
            // RFC 3588 section 5.6 lets a peer repeat the exchange. It changes nothing.
            (0, base::CAPABILITIES_EXCHANGE) => {
                base::acknowledge(&frame, self.capabilities.clone())
            }
            _ => {
                server::serve(endpoint, link, frame);
                return None;
            }
        };
        link.send(base::answer(&endpoint.node, &frame.message, reply));
        None
    }

    /// Answers the requests in hand before the DPR, and takes the answers that are on their way
    /// until the peer closes the connection (section 5.4).
    async fn disconnect(&mut self, endpoint: &Endpoint, request: Message) -> Ending {
        let link = self.link.clone();
        let farewell = async {
            // If they take longer, the peer sends them again elsewhere.
            let _ = timeout(LINGER, link.until_nothing_is_served()).await;
            link.send(base::answer(&endpoint.node, &request, Reply::success(Avps::new())));
            if link.open_requests() > 0 {
                sleep(LINGER).await;
            }
        };
        let reading = async {
            while let Some(Ok(frame)) = self.reader.next().await {
                self.receive(endpoint, frame);
            }
            // No answer can come now, though the peer may still be reading.
            link.abandon_requests();
            std::future::pending().await
        };
        tokio::select! {
            () = farewell => {}
            () = reading => {}
        }
        match request.avps.get(&DISCONNECT_CAUSE) {
            Ok(Some(base::REBOOTING)) => Ending::Closed,
            _ => Ending::Dismissed,
        }
    }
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
