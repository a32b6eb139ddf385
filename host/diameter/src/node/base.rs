//! The base protocol's own messages (RFC 6733 section 5).

use crate::codec::{Avps, Frame, Header, Message};
use crate::dictionary::{DISCONNECT_CAUSE, PROXY_INFO, SESSION_ID};
use crate::result::{self, ProtocolError, Reply};

pub(super) const CAPABILITIES_EXCHANGE: u32 = 257;
pub(super) const DEVICE_WATCHDOG: u32 = 280;
pub(super) const DISCONNECT_PEER: u32 = 282;

/// The Disconnect-Cause after which a peer may be dialled again at once.
pub(super) const REBOOTING: u32 = 0;

/// The Auth-Session-State of every application here: all are stateless (TS 29.128 clause 6.1.4).
pub(super) const NO_STATE_MAINTAINED: u32 = 1;

/// The AVPs of the DPR that we send when shutting down.
pub(super) fn rebooting() -> Avps {
    Avps::new().with(&DISCONNECT_CAUSE, &REBOOTING)
}

/// Builds the answer to any request (section 6.2). `origin` is our Origin-Host and Origin-Realm.
pub(super) fn answer(origin: Avps, request: &Message, reply: Reply) -> Message {
    let mut session = request.avps.only(&SESSION_ID);
    session.0.truncate(1);
    let proxy_info = request.avps.only(&PROXY_INFO);
    Message {
        header: request.header.answer(reply.code.is_protocol_error()),
        avps: session.and(reply.code.write()).and(origin).and(reply.avps).and(proxy_info),
    }
}

/// Checks that a request is well formed as it came off the wire, whatever its command.
pub(super) fn check_form(request: &Frame) -> Result<(), ProtocolError> {
    if request.message.header.has(Header::ERROR) {
        let why = "a request must not have the E bit";
        return Err(ProtocolError::new(result::INVALID_HDR_BITS, why));
    }
    request.error.clone().map_or(Ok(()), Err)
}

/// The reply to a base protocol request: success with `avps`, unless the request is malformed.
pub(super) fn acknowledge(request: &Frame, avps: Avps) -> Reply {
    let checked = check_form(request).and_then(|()| request.message.avps.check_understood());
    checked.map_or_else(Reply::from, |()| Reply::success(avps))
}
