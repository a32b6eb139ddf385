//! The base protocol's own messages (RFC 6733 section 5).

use std::collections::BTreeSet;
use std::net::IpAddr;

use scef_core::identity::NodeName;

use super::Node;
use crate::Application;
use crate::codec::{Avps, Frame, Header, Message};
use crate::dictionary::*;
use crate::result::{self, ProtocolError, Reply};

pub(super) const CAPABILITIES_EXCHANGE: u32 = 257;
pub(super) const DEVICE_WATCHDOG: u32 = 280;
pub(super) const DISCONNECT_PEER: u32 = 282;

/// The Disconnect-Cause after which a peer may be dialled again at once.
pub(super) const REBOOTING: u32 = 0;

const RELAY: u32 = 0xffff_ffff;
const NO_INBAND_SECURITY: u32 = 0;

pub(super) fn request(node: &Node, command: u32, avps: Avps) -> Message {
    let end_to_end = node.end_to_end();
    let header = Header { flags: Header::REQUEST, command, end_to_end, ..Header::default() };
    Message { header, avps: node.origin().and(avps) }
}

pub(super) fn watchdog(node: &Node) -> Message {
    request(node, DEVICE_WATCHDOG, Avps::new())
}

pub(super) fn disconnect(node: &Node) -> Message {
    request(node, DISCONNECT_PEER, Avps::new().with(&DISCONNECT_CAUSE, &REBOOTING))
}

/// The answer to any request (section 6.2).
pub(super) fn answer(node: &Node, request: &Message, Reply { code, avps }: Reply) -> Message {
    let mut session = request.avps.only(&SESSION_ID);
    session.0.truncate(1);
    let avps = session.and(code.write()).and(node.origin()).and(avps);
    let header = request.header.answer(code.is_protocol_error());
    Message { header, avps: avps.and(request.avps.only(&PROXY_INFO)) }
}

/// What is wrong with a request as it came off the wire, whatever its command.
pub(super) fn check_form(Frame { message, flaw }: &Frame) -> Result<(), ProtocolError> {
    if message.header.has(Header::ERROR) {
        let why = "a request must not have the E bit";
        return Err(ProtocolError::new(result::INVALID_HDR_BITS, why));
    }
    flaw.clone().map_or(Ok(()), Err)
}

/// Success with `avps` for a base protocol request, unless it is broken.
pub(super) fn acknowledge(request: &Frame, avps: Avps) -> Reply {
    let checked = check_form(request).and_then(|()| request.message.avps.check_understood());
    checked.map_or_else(Reply::from, |()| Reply::success(avps))
}

/// Our part of a CER or a CEA (TS 29.128 clause 6.1.7).
pub(super) fn capabilities(node: &Node, address: IpAddr) -> Avps {
    let ours = Application::ALL
        .into_iter()
        .filter(|application| node.settings().role.speaks(*application));
    let applications =
        ours.map(|it| Avps::new().with(&VENDOR_ID, &TGPP).with(&AUTH_APPLICATION_ID, &it.id()));
    Avps::new()
        // A listener on `::` sees its IPv4 address mapped into IPv6.
        .with(&HOST_IP_ADDRESS, &address.to_canonical())
        // The maker's enterprise number; 0 says that there is none.
        .with(&VENDOR_ID, &0)
        .with(&PRODUCT_NAME, &"scef".to_owned())
        .with(&SUPPORTED_VENDOR_ID, &TGPP)
        .with_each(&VENDOR_SPECIFIC_APPLICATION_ID, applications)
}

/// What a peer says of itself in a CER or a CEA.
pub(super) struct Capabilities {
    pub host: NodeName,
    pub realm: NodeName,
    /// Those that it shares with us.
    pub applications: BTreeSet<Application>,
    /// Whether it calls itself a relay.
    pub relays: bool,
}

impl Capabilities {
    pub(super) fn read(node: &Node, avps: &Avps) -> Result<Self, ProtocolError> {
        let (host, realm) = (avps.require(&ORIGIN_HOST)?, avps.require(&ORIGIN_REALM)?);
        let mut ids = avps.all(&AUTH_APPLICATION_ID)?;
        ids.extend(avps.all(&ACCT_APPLICATION_ID)?);
        for group in avps.all(&VENDOR_SPECIFIC_APPLICATION_ID)? {
            ids.extend(group.all(&AUTH_APPLICATION_ID)?);
        }
        let relays = ids.contains(&RELAY);
        let shared = |it: &Application| {
            node.settings().role.speaks(*it) && (relays || ids.contains(&it.id()))
        };
        let applications: BTreeSet<_> = Application::ALL.into_iter().filter(shared).collect();
        if applications.is_empty() {
            return Err(ProtocolError::new(
                result::NO_COMMON_APPLICATION,
                "no application is shared",
            ));
        }
        let security = avps.all(&INBAND_SECURITY_ID)?;
        if !security.is_empty() && !security.contains(&NO_INBAND_SECURITY) {
            return Err(ProtocolError::new(
                result::NO_COMMON_SECURITY,
                "in-band TLS is not supported",
            ));
        }
        Ok(Self { host, realm, applications, relays })
    }
}
