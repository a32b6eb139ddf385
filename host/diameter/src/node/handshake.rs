//! Capabilities exchange, from either side (RFC 6733 sections 5.3 and 5.6).

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use scef_core::identity::excerpt;
use tokio::io::AsyncWriteExt;
use tokio::time::error::Elapsed;
use tokio::time::timeout;
use tokio_util::codec::FramedRead;

use super::Node;
use super::base::{self, CAPABILITIES_EXCHANGE};
use super::capabilities::{self, Capabilities};
use super::connection::{Connection, RemoteEnd, Stream};
use super::link::Link;
use super::outgoing::Writer;
use super::peers::PeerEntry;
use super::receiver::{Reader, Receiver};
use crate::codec::{Avps, Frame, FramingError, Header};
use crate::dictionary::{ERROR_MESSAGE, ORIGIN_HOST};
use crate::result::{self, Code, ProtocolError, Reply};

/// When a connected peer connects again, its old connection has this long to answer a watchdog.
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub(super) enum HandshakeError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Framing(#[from] FramingError),
    #[error(transparent)]
    Protocol(#[from] ProtocolError),
    #[error("the peer took too long")]
    Timeout(#[from] Elapsed),
    #[error("the peer did not begin with a capabilities exchange")]
    NoExchange,
    #[error("the peer refused us with result {0}: {1:?}")]
    Refused(u32, String),
    #[error("the peer has connected to us meanwhile")]
    Superseded,
}

fn split(node: &Node, stream: Box<dyn Stream>) -> (Reader, Writer) {
    let (reader, writer) = tokio::io::split(stream);
    (FramedRead::new(reader, node.settings().handshake_framing()), writer)
}

/// Installs the connection as its peer's link, with `first` as the first bytes to be written.
/// Returns the writer if the peer already has a link.
fn establish(
    node: &Node,
    entry: &Arc<PeerEntry>,
    (mut reader, writer): (Reader, Writer),
    ours: Avps,
    theirs: Capabilities,
    first: Option<Bytes>,
) -> Result<Receiver, Writer> {
    let make_link = |writer| Link::new(node.settings(), &entry.peer, theirs, writer, first);
    let link = entry.install(writer, make_link)?;
    // A shutdown that has already listed the links to disconnect would miss this one.
    if node.shared.stopping.is_cancelled() {
        link.close();
    }
    *reader.decoder_mut() = node.settings().framing();
    Ok(Receiver { entry: entry.clone(), link, reader, capabilities: ours })
}

/// The message that must come first on a connection.
#[derive(Clone, Copy, PartialEq)]
enum Expected {
    Cer,
    Cea,
}

async fn read_first(
    node: &Node,
    reader: &mut Reader,
    expected: Expected,
) -> Result<Frame, HandshakeError> {
    let frame = timeout(node.settings().timeout, reader.next()).await?.transpose()?;
    let is_expected = |Frame { message, .. }: &Frame| {
        message.header.command == CAPABILITIES_EXCHANGE
            && message.header.has(Header::REQUEST) == (expected == Expected::Cer)
    };
    frame.filter(is_expected).ok_or(HandshakeError::NoExchange)
}

/// Sends a CER on a connection that we have made, and checks the CEA.
pub(super) async fn initiate(
    node: &Node,
    entry: &Arc<PeerEntry>,
    connection: Connection,
) -> Result<Receiver, HandshakeError> {
    let ours = capabilities::advertise(node.settings().role, connection.local_address);
    let (mut reader, mut writer) = split(node, connection.stream);
    let mut request = node.base_request(CAPABILITIES_EXCHANGE, ours.clone());
    request.header.hop_by_hop = rand::random();
    writer.write_all(&request.encode()).await?;
    writer.flush().await?;

    let answer = read_first(node, &mut reader, Expected::Cea).await?;
    answer.error.map_or(Ok(()), Err)?;
    let answer = answer.message.avps;
    match Code::read(&answer)? {
        Code::Base(result::SUCCESS) => {}
        refusal => {
            let message = answer.each_readable(&ERROR_MESSAGE).next().unwrap_or_default();
            return Err(HandshakeError::Refused(refusal.number(), excerpt(&message)));
        }
    }
    let theirs = Capabilities::read(node.settings().role, &answer)?;
    check_identity(entry, &theirs)?;
    establish(node, entry, (reader, writer), ours, theirs, None)
        .map_err(|_| HandshakeError::Superseded)
}

/// Reads the CER on a connection that a peer has made, and accepts or refuses the peer in a CEA.
pub(super) async fn respond(
    node: &Node,
    connection: Connection,
) -> Result<Receiver, HandshakeError> {
    let ours = capabilities::advertise(node.settings().role, connection.local_address);
    let (mut reader, mut writer) = split(node, connection.stream);
    let request = read_first(node, &mut reader, Expected::Cer).await?;
    let answer = |Reply { code, avps }| {
        node.answer(&request.message, Reply { code, avps: ours.clone().and(avps) }).encode()
    };

    let refusal = match admit(node, &request, &connection.remote).await {
        Ok((entry, theirs)) => {
            let success = answer(Reply::success(Default::default()));
            match establish(node, entry, (reader, writer), ours.clone(), theirs, Some(success)) {
                Ok(receiver) => return Ok(receiver),
                Err(returned) => writer = returned,
            }
            already_connected()
        }
        Err(refusal) => refusal,
    };

    writer.write_all(&answer(refusal.clone().into())).await?;
    writer.shutdown().await?;
    Err(refusal.into())
}

/// Decides whether the sender of a CER may connect, and finds its entry in the peer table.
async fn admit<'n>(
    node: &'n Node,
    request: &Frame,
    remote: &RemoteEnd,
) -> Result<(&'n Arc<PeerEntry>, Capabilities), ProtocolError> {
    base::check_form(request)?;
    let host = request.message.avps.require(&ORIGIN_HOST)?;
    let unknown =
        || ProtocolError::new(result::UNKNOWN_PEER, format!("{host} is not a configured peer"));
    let entry = node.shared.peers.find(&host).ok_or_else(unknown)?;
    remote
        .check(&entry.peer, node.settings().transport_of(&entry.peer))
        .map_err(|why| ProtocolError::new(result::UNKNOWN_PEER, why))?;

    request.message.avps.check_understood()?;
    let theirs = Capabilities::read(node.settings().role, &request.message.avps)?;
    check_identity(entry, &theirs)?;

    if node.shared.stopping.is_cancelled() {
        return Err(ProtocolError::new(result::TOO_BUSY, "this node is shutting down"));
    }
    // Section 5.6.4: when both dial at once, the higher name keeps the connection that it received.
    if entry.is_dialling() && node.settings().host < host {
        return Err(ProtocolError::new(result::ELECTION_LOST, "our own connection stands"));
    }

    // Probe any old connection now. Otherwise a peer that has restarted would be locked out until
    // the watchdog noticed.
    if let Some(old_link) = entry.link() {
        if let Ok(Ok(_)) = timeout(PROBE_TIMEOUT, old_link.exchange(node.watchdog_request())).await
        {
            return Err(already_connected());
        }
        old_link.close();
    }
    Ok((entry, theirs))
}

fn check_identity(entry: &PeerEntry, theirs: &Capabilities) -> Result<(), ProtocolError> {
    let peer = &entry.peer;
    let Capabilities { host, realm, .. } = theirs;
    if *host == peer.host && *realm == peer.realm {
        return Ok(());
    }
    let message = format!("expected {} in {}, and met {host} in {realm}", peer.host, peer.realm);
    Err(ProtocolError::new(result::UNKNOWN_PEER, message))
}

fn already_connected() -> ProtocolError {
    ProtocolError::new(result::UNABLE_TO_COMPLY, "this peer is connected already")
}
