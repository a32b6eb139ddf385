//! Result codes (RFC 6733 section 7, TS 29.128 clause 6.3, TS 29.336 clause 8.3).

use scef_core::network::{Answer, Failure};

use crate::codec::{Avp, Avps};
use crate::dictionary::{
    ERROR_MESSAGE, EXPERIMENTAL_RESULT, EXPERIMENTAL_RESULT_CODE, FAILED_AVP, PACKET_KEPT,
    REQUESTED_RETRANSMISSION_TIME, RESULT_CODE, TGPP, VENDOR_ID,
};

pub const SUCCESS: u32 = 2001;
pub const COMMAND_UNSUPPORTED: u32 = 3001;
pub const UNABLE_TO_DELIVER: u32 = 3002;
pub const REALM_NOT_SERVED: u32 = 3003;
pub const TOO_BUSY: u32 = 3004;
pub const LOOP_DETECTED: u32 = 3005;
pub const REDIRECT_INDICATION: u32 = 3006;
pub const APPLICATION_UNSUPPORTED: u32 = 3007;
pub const INVALID_HDR_BITS: u32 = 3008;
pub const UNKNOWN_PEER: u32 = 3010;
pub const OUT_OF_SPACE: u32 = 4002;
pub const ELECTION_LOST: u32 = 4003;
pub const AVP_UNSUPPORTED: u32 = 5001;
pub const INVALID_AVP_VALUE: u32 = 5004;
pub const MISSING_AVP: u32 = 5005;
pub const AVP_OCCURS_TOO_MANY_TIMES: u32 = 5009;
pub const NO_COMMON_APPLICATION: u32 = 5010;
pub const UNSUPPORTED_VERSION: u32 = 5011;
pub const UNABLE_TO_COMPLY: u32 = 5012;
pub const INVALID_AVP_LENGTH: u32 = 5014;
pub const INVALID_MESSAGE_LENGTH: u32 = 5015;
pub const NO_COMMON_SECURITY: u32 = 5017;

/// A message that breaks the rules of the protocol, and how to tell its sender.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message} ({code})")]
pub struct ProtocolError {
    pub code: u32,
    pub message: String,
    pub failed: Option<Avp>,
}

impl ProtocolError {
    pub fn new(code: u32, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), failed: None }
    }

    pub fn about(code: u32, message: String, failed: Avp) -> Self {
        Self { code, message, failed: Some(failed) }
    }
}

/// A result, in the one AVP or the other: the two sets of numbers overlap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Base(u32),
    Tgpp(u32),
}

impl Code {
    pub fn read(answer: &Avps) -> Result<Self, ProtocolError> {
        match answer.get(&EXPERIMENTAL_RESULT)? {
            Some(result) => result.require(&EXPERIMENTAL_RESULT_CODE).map(Self::Tgpp),
            None => answer.require(&RESULT_CODE).map(Self::Base),
        }
    }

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

    pub fn number(self) -> u32 {
        let (Self::Base(code) | Self::Tgpp(code)) = self;
        code
    }

    /// Whether the answer takes the E bit (section 7.1.3).
    pub fn is_protocol_error(self) -> bool {
        matches!(self, Self::Base(3000..4000))
    }
}

/// An answer's own part. The node adds the rest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub code: Code,
    pub avps: Avps,
}

impl Reply {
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

/// What an answer's result means.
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
