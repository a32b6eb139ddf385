//! The reading half of an open connection: base protocol requests, the watchdog and disconnection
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
use super::peers::PeerEntry;
use super::server::Server;
use super::{Node, base};
use crate::codec::{Avps, Frame, Framing, FramingError, Header, Message};
use crate::dictionary::DISCONNECT_CAUSE;
use crate::extensions;
use crate::result::Reply;

pub(super) type Reader = FramedRead<ReadHalf<Box<dyn Stream>>, Framing>;

/// How a connection ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Disconnection {
    /// The connection failed or the peer is rebooting, so it may be dialled again soon.
    Closed,
    /// The peer said that it is busy, or does not want to talk to us.
    Unwelcome,
}

/// Reads from a connection that has completed the capabilities exchange.
pub(super) struct Receiver {
    pub entry: Arc<PeerEntry>,
    pub link: Arc<Link>,
    pub reader: Reader,
    /// Our part of the capabilities exchange.
    pub capabilities: Avps,
}

impl Receiver {
    /// Serves the connection until it ends.
    pub(super) async fn run(mut self, server: Server) -> Disconnection {
        let peer = self.link.peer.host.clone();
        tracing::info!(%peer, role = %self.link.peer.role, "peer connected");
        let stopped = self.read(&server).await;

        // From here on nothing new is routed to it, and the peer may connect again.
        self.entry.remove(&self.link);
        let disconnection = match &stopped {
            Ok(request) => self.disconnect(&server, request).await,
            Err(_) => Disconnection::Closed,
        };
        let reason = stopped.err().unwrap_or_else(|| "it asked to disconnect".into());
        tracing::info!(%peer, reason, "peer disconnected");

        self.link.close();
        self.link.abandon_requests();
        disconnection
    }

    /// Reads until the peer's DPR, which it returns, or until the connection fails.
    async fn read(&mut self, server: &Server) -> Result<Message, String> {
        let node = &server.node;
        let interval = jittered(node.settings().watchdog);
        let mut watchdog_at = Instant::now() + interval;
        let mut probe_sent = false;
        loop {
            let frame = tokio::select! {
                frame = self.reader.next() => frame,
                () = self.link.closed() => return Err("closed by this node".into()),
                () = sleep_until(watchdog_at) => {
                    if probe_sent {
                        return Err("no answer to the watchdog".into());
                    }
                    self.link.probe(node.watchdog_request());
                    watchdog_at = Instant::now() + interval;
                    probe_sent = true;
                    continue;
                }
            };

            // RFC 3539 section 3.4.1: any message shows that the peer is alive.
            watchdog_at = Instant::now() + interval;
            probe_sent = false;
            let frame = frame.ok_or("closed by the peer")?;
            let frame = frame.map_err(|error| report_framing_error(node, &self.link, error))?;
            if let Some(disconnect) = self.receive(server, frame) {
                return Ok(disconnect);
            }
        }
    }

    /// Acts on a message, unless it is a DPR, which it returns.
    fn receive(&self, server: &Server, mut frame: Frame) -> Option<Message> {
        let link = &self.link;
        extensions::incoming(&mut frame.message.avps, link.vendor);
        let header = frame.message.header;
        if !header.has(Header::REQUEST) {
            link.deliver_answer(frame);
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
                server.serve(link, frame);
                return None;
            }
        };
        link.send(server.node.answer(&frame.message, reply));
        None
    }

    /// Handles the peer's DPR (section 5.4). The requests that are being served are answered before
    /// the DPA is sent. Meanwhile, and briefly afterwards, answers to our own requests are still
    /// read.
    async fn disconnect(&mut self, server: &Server, request: &Message) -> Disconnection {
        let link = self.link.clone();
        let answering = async {
            // If the requests take longer, the peer sends them again elsewhere.
            let _ = timeout(LINGER, link.drain()).await;
            link.send(server.node.answer(request, Reply::success(Avps::new())));
            if link.open_requests() > 0 {
                sleep(LINGER).await;
            }
        };
        let reading = async {
            while let Some(Ok(frame)) = self.reader.next().await {
                self.receive(server, frame);
            }
            // No answer can come now, though the peer may still be reading.
            link.abandon_requests();
            std::future::pending().await
        };
        tokio::select! {
            () = answering => {}
            () = reading => {}
        }

        match request.avps.get(&DISCONNECT_CAUSE) {
            Ok(Some(base::REBOOTING)) => Disconnection::Closed,
            _ => Disconnection::Unwelcome,
        }
    }
}

/// Tells the peer why its stream cannot be read any further, and returns the reason for the log.
fn report_framing_error(node: &Node, link: &Link, error: FramingError) -> String {
    let reason = error.to_string();
    if let FramingError::Header(header, error) = error
        && header.has(Header::REQUEST)
    {
        link.send(node.answer(&Message { header, avps: Avps::new() }, error.into()));
    }
    reason
}

/// Varies `interval` by up to a fifteenth either way. For the usual 30 seconds, that is the two
/// seconds that RFC 3539 asks for.
fn jittered(interval: Duration) -> Duration {
    interval.mul_f64(1.0 + rand::random_range(-1.0..1.0) / 15.0)
}
