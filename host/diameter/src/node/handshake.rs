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

use super::base::{self, CAPABILITIES_EXCHANGE, Capabilities};
use super::connection::{Origin, Stream};
use super::link::Link;
use super::open::{Open, Reader};
use super::outgoing::Writer;
use super::peers::Slot;
use super::{Connection, Node};
use crate::codec::{Avps, Frame, FramingError, Header};
use crate::dictionary::{ERROR_MESSAGE, ORIGIN_HOST};
use crate::result::{self, Code, ProtocolError, Reply};

/// How long a peer's present connection has to prove itself alive when the peer makes another.
const PROBE: Duration = Duration::from_secs(1);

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
    (FramedRead::new(reader, node.settings().framing_for_strangers()), writer)
}

/// Makes the connection its peer's, with `first` as the first thing to go out. Gives the writer
/// back if the peer is connected already.
fn open(
    node: &Node,
    slot: &Arc<Slot>,
    (mut reader, writer): (Reader, Writer),
    ours: Avps,
    theirs: Capabilities,
    first: Option<Bytes>,
) -> Result<Open, Writer> {
    let link = slot.install(writer, |writer| Link::new(node, &slot.peer, theirs, writer, first))?;
    // A handshake that ends during a shutdown may have been too late for the farewells.
    if node.0.stopping.is_cancelled() {
        link.close();
    }
    *reader.decoder_mut() = node.settings().framing();
    Ok(Open { slot: slot.clone(), link, reader, capabilities: ours })
}

async fn exchange(
    node: &Node,
    reader: &mut Reader,
    request: bool,
) -> Result<Frame, HandshakeError> {
    let frame = timeout(node.settings().timeout, reader.next()).await?.transpose()?;
    let expected = |Frame { message, .. }: &Frame| {
        message.header.command == CAPABILITIES_EXCHANGE
            && message.header.has(Header::REQUEST) == request
    };
    frame.filter(expected).ok_or(HandshakeError::NoExchange)
}

pub(super) async fn initiate(
    node: &Node,
    slot: &Arc<Slot>,
    connection: Connection,
) -> Result<Open, HandshakeError> {
    let ours = base::capabilities(node, connection.address);
    let (mut reader, mut writer) = split(node, connection.stream);
    let mut request = base::request(node, CAPABILITIES_EXCHANGE, ours.clone());
    request.header.hop_by_hop = rand::random();
    writer.write_all(&request.encode()).await?;
    writer.flush().await?;

    let answer = exchange(node, &mut reader, false).await?;
    answer.flaw.map_or(Ok(()), Err)?;
    let answer = answer.message.avps;
    match Code::read(&answer)? {
        Code::Base(result::SUCCESS) => {}
        refusal => {
            let message = answer.each_readable(&ERROR_MESSAGE).next().unwrap_or_default();
            return Err(HandshakeError::Refused(refusal.number(), excerpt(&message)));
        }
    }
    let theirs = Capabilities::read(node, &answer)?;
    check_identity(slot, &theirs)?;
    open(node, slot, (reader, writer), ours, theirs, None).map_err(|_| HandshakeError::Superseded)
}

pub(super) async fn respond(node: &Node, connection: Connection) -> Result<Open, HandshakeError> {
    let ours = base::capabilities(node, connection.address);
    let (mut reader, mut writer) = split(node, connection.stream);
    let request = exchange(node, &mut reader, true).await?;
    let answer = |Reply { code, avps }| {
        base::answer(node, &request.message, Reply { code, avps: ours.clone().and(avps) }).encode()
    };
    let refusal = match admit(node, &request, &connection.origin).await {
        Ok((slot, theirs)) => {
            let welcome = answer(Reply::success(Default::default()));
            match open(node, slot, (reader, writer), ours.clone(), theirs, Some(welcome)) {
                Ok(open) => return Ok(open),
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

async fn admit<'n>(
    node: &'n Node,
    request: &Frame,
    origin: &Origin,
) -> Result<(&'n Arc<Slot>, Capabilities), ProtocolError> {
    base::check_form(request)?;
    let host = request.message.avps.require(&ORIGIN_HOST)?;
    let unknown =
        || ProtocolError::new(result::UNKNOWN_PEER, format!("{host} is not a configured peer"));
    let slot = node.0.peers.find(&host).ok_or_else(unknown)?;
    if let Some(objection) = origin.objection(&slot.peer, node.settings().transport_of(&slot.peer))
    {
        return Err(ProtocolError::new(result::UNKNOWN_PEER, objection));
    }
    request.message.avps.check_understood()?;
    let theirs = Capabilities::read(node, &request.message.avps)?;
    check_identity(slot, &theirs)?;
    if node.0.stopping.is_cancelled() {
        return Err(ProtocolError::new(result::TOO_BUSY, "this node is shutting down"));
    }
    // Section 5.6.4: when both dial at once, the higher name keeps the connection that it received.
    if slot.is_dialling() && node.settings().host < host {
        return Err(ProtocolError::new(result::ELECTION_LOST, "our own connection stands"));
    }
    // A peer that has restarted would otherwise be locked out until the watchdog noticed.
    if let Some(present) = slot.link() {
        if let Ok(Ok(_)) = timeout(PROBE, present.exchange(base::watchdog(node))).await {
            return Err(already_connected());
        }
        present.close();
    }
    Ok((slot, theirs))
}

fn check_identity(slot: &Slot, theirs: &Capabilities) -> Result<(), ProtocolError> {
    let (peer, Capabilities { host, realm, .. }) = (&slot.peer, theirs);
    if (host, realm) == (&peer.host, &peer.realm) {
        return Ok(());
    }
    let message = format!("expected {} in {}, and met {host} in {realm}", peer.host, peer.realm);
    Err(ProtocolError::new(result::UNKNOWN_PEER, message))
}

fn already_connected() -> ProtocolError {
    ProtocolError::new(result::UNABLE_TO_COMPLY, "this peer is connected already")
}
