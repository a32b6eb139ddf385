//! Messages and AVPs as bytes (RFC 6733 sections 3 and 4).
//!
//! Section numbers with no document's name are those of RFC 6733.

mod avp;
mod message;
mod value;

pub use avp::{Avp, AvpInfo, Avps, Definition};
pub use message::{Frame, Framing, FramingError, Header, Message};
pub use value::{Malformed, Value};
