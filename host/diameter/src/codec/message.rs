//! Messages, and how they are cut out of a stream.

use bytes::{Buf, BufMut, Bytes, BytesMut};
use tokio_util::codec::Decoder;

use super::Avps;
use crate::Application;
use crate::result::{self, ProtocolError};

const VERSION: u8 = 1;
const HEADER_BYTES: usize = 20;

/// A message's header (section 3), without the version and the length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// The command flags: [`Header::REQUEST`] and the other constants.
    pub flags: u8,
    /// The Command Code, which a request and its answer share.
    pub command: u32,
    /// The Application-ID, or 0 for the base protocol.
    pub application: u32,
    /// Matches an answer to its request on one connection.
    pub hop_by_hop: u32,
    /// Identifies a request from its origin to its destination, so that duplicates can be detected.
    pub end_to_end: u32,
}

impl Header {
    /// The R bit: the message is a request.
    pub const REQUEST: u8 = 0x80;
    /// The P bit: an agent may pass the message on.
    pub const PROXIABLE: u8 = 0x40;
    /// The E bit: the answer reports a protocol error.
    pub const ERROR: u8 = 0x20;
    /// The T bit: the request may have been sent before.
    pub const RETRANSMITTED: u8 = 0x10;

    /// Whether `flag` is set.
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    /// The header of the answer to this request (section 6.2), with the E bit if `protocol_error`.
    pub fn answer(&self, protocol_error: bool) -> Self {
        let error = if protocol_error { Self::ERROR } else { 0 };
        Self { flags: self.flags & Self::PROXIABLE | error, ..*self }
    }
}

/// A request or an answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// The header.
    pub header: Header,
    /// The top-level AVPs.
    pub avps: Avps,
}

impl Message {
    /// The message's bytes on the wire.
    pub fn encode(&self) -> Bytes {
        let Header { flags, command, application, hop_by_hop, end_to_end } = self.header;
        let mut bytes = BytesMut::with_capacity(512);
        bytes.put_u32(0);
        bytes.put_u8(flags);
        bytes.put_uint(command.into(), 3);
        bytes.put_u32(application);
        bytes.put_u32(hop_by_hop);
        bytes.put_u32(end_to_end);
        self.avps.write(&mut bytes);

        // The version and the length go in the four bytes that were left at the start.
        let [.., high, middle, low] = bytes.len().to_be_bytes();
        if let Some(start) = bytes.first_chunk_mut() {
            *start = [VERSION, high, middle, low];
        }
        bytes.freeze()
    }
}

/// A message as it was received, which may be malformed.
#[derive(Clone, Debug)]
pub struct Frame {
    /// As much of the message as could be read.
    pub message: Message,
    /// What was wrong with the rest, if anything.
    pub error: Option<ProtocolError>,
}

/// An error after which the start of the next message cannot be found, so the connection must
/// close.
#[derive(Debug, thiserror::Error)]
pub enum FramingError {
    /// The message with this header has an unknown version or an impossible length.
    #[error("{}", .1.message)]
    Header(Header, ProtocolError),
    /// Reading from the stream failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// Cuts a stream into messages, however the reads divide it.
pub struct Framing {
    max_length: usize,
    /// Only S6t has long messages, which list the members of a group.
    max_s6t_length: usize,
    /// How many more bytes to discard of a message that is too long.
    skipping: usize,
}

impl Framing {
    /// A decoder that accepts messages of up to `max_length` bytes.
    pub fn new(max_length: usize) -> Self {
        Self { max_length, max_s6t_length: max_length, skipping: 0 }
    }

    /// Gives S6t a limit of its own.
    pub fn with_s6t_limit(self, max_s6t_length: usize) -> Self {
        Self { max_s6t_length, ..self }
    }

    fn limit(&self, header: &Header) -> usize {
        match Application::from_id(header.application) {
            Some(Application::S6t) => self.max_s6t_length,
            _ => self.max_length,
        }
    }
}

impl Decoder for Framing {
    type Item = Frame;
    type Error = FramingError;

    fn decode(&mut self, buffer: &mut BytesMut) -> Result<Option<Frame>, FramingError> {
        let skipped = self.skipping.min(buffer.len());
        buffer.advance(skipped);
        self.skipping -= skipped;

        let Some(mut start) = buffer.get(..HEADER_BYTES) else { return Ok(None) };
        let version = start.get_u8();
        let length = start.get_uint(3);
        let [flags, high, middle, low] = start.get_u32().to_be_bytes();
        let header = Header {
            flags,
            command: u32::from_be_bytes([0, high, middle, low]),
            application: start.get_u32(),
            hop_by_hop: start.get_u32(),
            end_to_end: start.get_u32(),
        };

        let broken = |code, why| FramingError::Header(header, ProtocolError::new(code, why));
        if version != VERSION {
            return Err(broken(result::UNSUPPORTED_VERSION, format!("version {version} is not 1")));
        }
        let is_possible = |length: &usize| *length >= HEADER_BYTES && length.is_multiple_of(4);
        let Some(length) = usize::try_from(length).ok().filter(is_possible) else {
            let why = format!("length {length} is not a multiple of 4, from 20");
            return Err(broken(result::INVALID_MESSAGE_LENGTH, why));
        };

        let limit = self.limit(&header);
        if length > limit {
            // The length is known, so only this message is lost. Its start has the Session-Id.
            let start = buffer.split_to(limit.min(buffer.len())).freeze();
            self.skipping = length - start.len();
            let avps = Avps::parse(start.slice(HEADER_BYTES..)).avps;
            let why =
                format!("{length} bytes is over diameter.max_message_bytes, which is {limit}");
            let error = ProtocolError::new(result::INVALID_MESSAGE_LENGTH, why);
            return Ok(Some(Frame { message: Message { header, avps }, error: Some(error) }));
        }

        if buffer.len() < length {
            return Ok(None);
        }
        let parsed = Avps::parse(buffer.split_to(length).freeze().split_off(HEADER_BYTES));
        Ok(Some(Frame { message: Message { header, avps: parsed.avps }, error: parsed.error }))
    }
}
