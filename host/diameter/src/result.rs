//! Result codes (RFC 6733 section 7, TS 29.128 clause 6.3, TS 29.336 clause 8.3).

use scef_core::network::{Answer, Failure};

use crate::codec::{Avp, Avps};
use crate::dictionary::{
    ERROR_MESSAGE, EXPERIMENTAL_RESULT, EXPERIMENTAL_RESULT_CODE, FAILED_AVP, PACKET_KEPT,
    REQUESTED_RETRANSMISSION_TIME, RESULT_CODE, TGPP, VENDOR_ID,
};

/// The request was carried out.
pub const SUCCESS: u32 = 2001;
/// The receiver does not serve this command.
pub const COMMAND_UNSUPPORTED: u32 = 3001;
/// There is no route to the destination.
pub const UNABLE_TO_DELIVER: u32 = 3002;
/// The receiver does not know the destination realm.
pub const REALM_NOT_SERVED: u32 = 3003;
/// The receiver is overloaded, and the sender should try another peer.
pub const TOO_BUSY: u32 = 3004;
/// The request has passed through the receiver before.
pub const LOOP_DETECTED: u32 = 3005;
/// The request should be sent to one of the hosts that the answer names.
pub const REDIRECT_INDICATION: u32 = 3006;
/// The request's application is not in use on this connection.
pub const APPLICATION_UNSUPPORTED: u32 = 3007;
/// The header's flags are an invalid combination.
pub const INVALID_HDR_BITS: u32 = 3008;
/// The sender of a CER may not connect.
pub const UNKNOWN_PEER: u32 = 3010;
/// The receiver cannot store the request's data at present.
pub const OUT_OF_SPACE: u32 = 4002;
/// Both peers connected at once, and this connection is the one to close.
pub const ELECTION_LOST: u32 = 4003;
/// An AVP with the M bit is unknown to the receiver.
pub const AVP_UNSUPPORTED: u32 = 5001;
/// An AVP's data is not a valid value.
pub const INVALID_AVP_VALUE: u32 = 5004;
/// A required AVP is absent.
pub const MISSING_AVP: u32 = 5005;
/// An AVP occurs more often than the grammar allows.
pub const AVP_OCCURS_TOO_MANY_TIMES: u32 = 5009;
/// The two peers share no application.
pub const NO_COMMON_APPLICATION: u32 = 5010;
/// The header's version is not 1.
pub const UNSUPPORTED_VERSION: u32 = 5011;
/// The request is refused for a reason that has no code of its own.
pub const UNABLE_TO_COMPLY: u32 = 5012;
/// An AVP's length does not fit its format or its message.
pub const INVALID_AVP_LENGTH: u32 = 5014;
/// The message's length is impossible, or over the limit.
pub const INVALID_MESSAGE_LENGTH: u32 = 5015;
/// The two peers share no security mechanism.
pub const NO_COMMON_SECURITY: u32 = 5017;

/// How a message breaks the rules of the protocol, in the terms in which its sender is told.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message} ({code})")]
pub struct ProtocolError {
    /// The Result-Code.
    pub code: u32,
    /// The Error-Message.
    pub message: String,
    /// The AVP at fault, for Failed-AVP.
    pub failed: Option<Avp>,
}

impl ProtocolError {
    /// An error that is about no particular AVP.
    pub fn new(code: u32, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), failed: None }
    }

    /// An error about the AVP `failed`.
    pub fn about(code: u32, message: String, failed: Avp) -> Self {
        Self { code, message, failed: Some(failed) }
    }
}

/// An answer's result. The AVP that carries it matters, because the two sets of numbers overlap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    /// A Result-Code of the base protocol.
    Base(u32),
    /// An Experimental-Result-Code, which is 3GPP's unless the answer names another vendor.
    Tgpp(u32),
}

impl Code {
    /// Reads an answer's Experimental-Result, or else its Result-Code.
    pub fn read(answer: &Avps) -> Result<Self, ProtocolError> {
        match answer.get(&EXPERIMENTAL_RESULT)? {
            Some(result) => result.require(&EXPERIMENTAL_RESULT_CODE).map(Self::Tgpp),
            None => answer.require(&RESULT_CODE).map(Self::Base),
        }
    }

    /// Encodes the result as the AVP that carries it.
    pub fn write(self) -> Avps {
        match self {
            Self::Base(code) => Avps::new().with(&RESULT_CODE, &code),
            Self::Tgpp(code) => {
                let result =
                    Avps::new().with(&VENDOR_ID, &TGPP).with(&EXPERIMENTAL_RESULT_CODE, &code);
                Avps::new().with(&EXPERIMENTAL_RESULT, &result)
            }
        }
    }

    /// The number alone.
    pub fn number(self) -> u32 {
        let (Self::Base(code) | Self::Tgpp(code)) = self;
        code
    }

    /// Whether the answer takes the E bit (section 7.1.3).
    pub fn is_protocol_error(self) -> bool {
        matches!(self, Self::Base(3000..4000))
    }
}

/// The part of an answer that depends on the outcome. The node adds the session and the origin.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The result.
    pub code: Code,
    /// The AVPs that go with the result.
    pub avps: Avps,
}

impl Reply {
    /// A successful reply that carries `avps`.
    pub fn success(avps: Avps) -> Self {
        Self { code: Code::Base(SUCCESS), avps }
    }
}

impl From<ProtocolError> for Reply {
    fn from(ProtocolError { code, message, failed }: ProtocolError) -> Self {
        let failed = failed.map(|avp| Avps(vec![avp]));
        let avps = Avps::new().with(&ERROR_MESSAGE, &message).with_each(&FAILED_AVP, failed);
        Self { code: Code::Base(code), avps }
    }
}

impl From<Failure> for Reply {
    fn from(failure: Failure) -> Self {
        let code = match failure {
            Failure::UserUnknown => Code::Tgpp(5001),
            Failure::OperationNotAllowed => Code::Tgpp(5101),
            Failure::NoApnSubscription => Code::Tgpp(5451),
            Failure::Unauthorized => Code::Tgpp(5511),
            Failure::InvalidBearer => Code::Tgpp(5651),
            Failure::NoConfiguration => Code::Tgpp(5652),
            Failure::Asleep { .. } => Code::Tgpp(5653),
            Failure::Unreachable => Code::Tgpp(4221),
            Failure::TooBusy => Code::Base(TOO_BUSY),
            // The only transient code of the base protocol that is about the request's data.
            Failure::Transient { .. } => Code::Base(OUT_OF_SPACE),
            Failure::Rejected { .. } => Code::Base(UNABLE_TO_COMPLY),
            Failure::NoRoute | Failure::Timeout => Code::Base(UNABLE_TO_DELIVER),
        };
        let avps = match failure {
            Failure::Asleep { retry_at, kept } => Avps::new()
                .with_each(&REQUESTED_RETRANSMISSION_TIME, retry_at)
                .with_each(&PACKET_KEPT, kept.then_some(1)),
            Failure::Transient { reason } => Avps::new().with(&ERROR_MESSAGE, &reason),
            _ => Avps::new(),
        };
        Self { code, avps }
    }
}

fn is_of_another_vendor(answer: &Avps) -> bool {
    let result = answer.each_readable(&EXPERIMENTAL_RESULT).next().unwrap_or_default();
    result.each_readable(&VENDOR_ID).any(|vendor| vendor != TGPP)
}

/// Converts an answer's result to the core's terms. The outer `Err` means that it cannot be read.
pub(crate) fn interpret(answer: &Avps) -> Result<Answer<()>, ProtocolError> {
    let code = Code::read(answer)?;
    Ok(Err(match code {
        Code::Base(2000..3000) | Code::Tgpp(2000..3000) => return Ok(Ok(())),
        // Another vendor's numbers are its own, and only their class is known (section 7.7).
        Code::Tgpp(code @ 5000..) if is_of_another_vendor(answer) => Failure::Rejected { code },
        Code::Tgpp(5001) => Failure::UserUnknown,
        Code::Tgpp(5101) => Failure::OperationNotAllowed,
        Code::Tgpp(5451) => Failure::NoApnSubscription,
        Code::Tgpp(5510 | 5511 | 5516) => Failure::Unauthorized,
        Code::Tgpp(5651) => Failure::InvalidBearer,
        Code::Tgpp(5652) => Failure::NoConfiguration,
        Code::Tgpp(5653) => Failure::Asleep {
            retry_at: answer.get(&REQUESTED_RETRANSMISSION_TIME)?,
            kept: answer.get(&PACKET_KEPT)? == Some(1),
        },
        Code::Tgpp(4221) if !is_of_another_vendor(answer) => Failure::Unreachable,
        Code::Base(TOO_BUSY) => Failure::TooBusy,
        Code::Base(3000..4000) => Failure::NoRoute,
        Code::Base(4000..=4999) | Code::Tgpp(4000..=4999) => Failure::Transient {
            reason: answer.get(&ERROR_MESSAGE).ok().flatten().unwrap_or_default(),
        },
        _ => Failure::Rejected { code: code.number() },
    }))
}
