//! Attribute-value pairs (AVPs).
//!
//! A grouped AVP stays as bytes until it is asked for, so nesting costs nothing beyond the depth
//! that a command's own grammar reaches.

use std::marker::PhantomData;

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::{Malformed, Value};
use crate::dictionary::{self, VENDOR_SPECIFIC_APPLICATION_ID};
use crate::result::{self, ProtocolError};
use crate::tolerated;

const VENDOR_BIT: u8 = 0x80;
const MANDATORY_BIT: u8 = 0x40;

/// How deep groups are checked for unknown AVPs. No grammar here nests as deeply.
const MAX_DEPTH: usize = 6;

/// One attribute-value pair, whose data has not been decoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Avp {
    /// The AVP Code, which is unique within its vendor.
    pub code: u32,
    /// The Vendor-ID, or 0 for an AVP that the IETF defines.
    pub vendor: u32,
    /// The M bit: whether a receiver that does not know the AVP must refuse the message.
    pub mandatory: bool,
    /// The data, without padding.
    pub data: Bytes,
}

/// What the dictionary knows of an AVP.
#[derive(Clone, Copy, Debug)]
pub struct AvpInfo {
    /// The name in the specification, such as `Origin-Host`.
    pub name: &'static str,
    /// The AVP Code.
    pub code: u32,
    /// The Vendor-ID, or 0 for an AVP that the IETF defines.
    pub vendor: u32,
    /// Whether we send it with the M bit. We accept it either way (TS 29.128 clause 6.4.1).
    pub mandatory: bool,
    /// Whether its data is a list of AVPs that we read.
    pub grouped: bool,
    /// The least length of its data.
    pub min_length: usize,
}

/// Defines an AVP whose data is a `T`.
pub struct Definition<T> {
    /// The part of the definition that does not depend on `T`.
    pub info: AvpInfo,
    value: PhantomData<fn() -> T>,
}

impl<T: Value> Definition<T> {
    /// Defines an AVP. `mandatory` says whether we send it with the M bit.
    pub const fn new(name: &'static str, code: u32, vendor: u32, mandatory: bool) -> Self {
        Self {
            info: AvpInfo {
                name,
                code,
                vendor,
                mandatory,
                grouped: T::GROUPED,
                min_length: T::SHORTEST,
            },
            value: PhantomData,
        }
    }

    /// Encodes `value` as this AVP.
    pub fn avp(&self, value: &T) -> Avp {
        self.raw(value.encode())
    }

    fn raw(&self, data: Bytes) -> Avp {
        let AvpInfo { code, vendor, mandatory, .. } = self.info;
        Avp { code, vendor, mandatory, data }
    }

    fn describes(&self, avp: &Avp) -> bool {
        avp.code == self.info.code && avp.vendor == self.info.vendor
    }

    /// The error for a message that lacks this AVP, with the example that section 7.5 asks for.
    pub fn missing(&self) -> ProtocolError {
        let example = self.raw(vec![0; T::SHORTEST].into());
        ProtocolError::about(result::MISSING_AVP, format!("{} is missing", self.info.name), example)
    }

    fn read(&self, avp: &Avp) -> Result<T, ProtocolError> {
        T::decode(&avp.data).map_err(|malformed| {
            let (code, why) = match malformed {
                Malformed::Length => (result::INVALID_AVP_LENGTH, "has the wrong length"),
                Malformed::Value => (result::INVALID_AVP_VALUE, "has an invalid value"),
            };
            ProtocolError::about(code, format!("{} {why}", self.info.name), avp.clone())
        })
    }
}

/// The AVPs of a message or a group, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Avps(pub Vec<Avp>);

impl Avps {
    /// An empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// Appends one AVP.
    pub fn with<T: Value>(mut self, definition: &Definition<T>, value: &T) -> Self {
        self.0.push(definition.avp(value));
        self
    }

    /// Appends the AVP once for each value. Pass an `Option` for an optional AVP.
    pub fn with_each<T: Value>(
        mut self,
        definition: &Definition<T>,
        values: impl IntoIterator<Item = impl std::borrow::Borrow<T>>,
    ) -> Self {
        self.0.extend(values.into_iter().map(|value| definition.avp(value.borrow())));
        self
    }

    /// Appends all of `more`.
    pub fn and(mut self, more: Self) -> Self {
        self.0.extend(more.0);
        self
    }

    /// Decodes an AVP that may occur at most once.
    pub fn get<T: Value>(&self, definition: &Definition<T>) -> Result<Option<T>, ProtocolError> {
        let mut found = self.0.iter().filter(|avp| definition.describes(avp));
        match (found.next(), found.next()) {
            (_, Some(second)) => {
                let message = format!("{} occurs more than once", definition.info.name);
                Err(ProtocolError::about(
                    result::AVP_OCCURS_TOO_MANY_TIMES,
                    message,
                    second.clone(),
                ))
            }
            (first, None) => first.map(|avp| definition.read(avp)).transpose(),
        }
    }

    /// Decodes an AVP that must occur exactly once.
    pub fn require<T: Value>(&self, definition: &Definition<T>) -> Result<T, ProtocolError> {
        self.get(definition)?.ok_or_else(|| definition.missing())
    }

    /// Decodes every occurrence of an AVP, and fails if any is malformed.
    pub fn all<T: Value>(&self, definition: &Definition<T>) -> Result<Vec<T>, ProtocolError> {
        let found = self.0.iter().filter(|avp| definition.describes(avp));
        found.map(|avp| definition.read(avp)).collect()
    }

    /// Decodes every occurrence of an AVP, and skips any that is malformed.
    pub fn each_readable<T: Value>(&self, definition: &Definition<T>) -> impl Iterator<Item = T> {
        let found = self.0.iter().filter(|avp| definition.describes(avp));
        found.filter_map(|avp| T::decode(&avp.data).ok())
    }

    /// Copies every occurrence of an AVP without decoding it, for use in another message.
    pub fn only<T: Value>(&self, definition: &Definition<T>) -> Self {
        Self(self.0.iter().filter(|avp| definition.describes(avp)).cloned().collect())
    }

    /// Refuses an unknown AVP with the M bit, here or inside a known group (section 4.1).
    pub fn check_understood(&self) -> Result<(), ProtocolError> {
        self.check_to_depth(MAX_DEPTH)
    }

    fn check_to_depth(&self, depth: usize) -> Result<(), ProtocolError> {
        for avp in &self.0 {
            match dictionary::find(avp.code, avp.vendor) {
                None if avp.mandatory && !tolerated::contains(avp.code, avp.vendor) => {
                    let message =
                        format!("AVP {} of vendor {} is not supported", avp.code, avp.vendor);
                    return Err(ProtocolError::about(
                        result::AVP_UNSUPPORTED,
                        message,
                        avp.clone(),
                    ));
                }
                // TS 29.128 clause 6.1.6.3 says to ignore this AVP, whatever it holds.
                Some(_) if VENDOR_SPECIFIC_APPLICATION_ID.describes(avp) => {}
                Some(info) if info.grouped && depth > 0 => {
                    Self::parse(avp.data.clone()).into_result()?.check_to_depth(depth - 1)?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn write(&self, to: &mut BytesMut) {
        for Avp { code, vendor, mandatory, data } in &self.0 {
            let vendor_bit = if *vendor == 0 { 0 } else { VENDOR_BIT };
            let mandatory_bit = if *mandatory { MANDATORY_BIT } else { 0 };
            let flags = vendor_bit | mandatory_bit;
            to.put_u32(*code);
            to.put_u8(flags);
            to.put_uint((header_length(flags) + data.len()) as u64, 3);
            if *vendor != 0 {
                to.put_u32(*vendor);
            }
            to.put_slice(data);
            to.put_bytes(0, padding(data.len()));
        }
    }

    pub(super) fn parse(mut bytes: Bytes) -> Parsed {
        let mut avps = Self::new();
        while !bytes.is_empty() {
            match parse_one(&mut bytes) {
                Ok(avp) => avps.0.push(avp),
                Err(error) => return Parsed { avps, error: Some(error) },
            }
        }
        Parsed { avps, error: None }
    }
}

/// The AVPs before the first malformed one, and the error about that one. They are kept because an
/// error answer still needs the Session-Id.
pub(super) struct Parsed {
    pub avps: Avps,
    pub error: Option<ProtocolError>,
}

impl Parsed {
    pub(super) fn into_result(self) -> Result<Avps, ProtocolError> {
        self.error.map_or(Ok(self.avps), Err)
    }
}

fn parse_one(bytes: &mut Bytes) -> Result<Avp, ProtocolError> {
    let code = bytes.try_get_u32().unwrap_or(0);
    let [flags, length @ ..] = bytes.try_get_u32().unwrap_or(0).to_be_bytes();
    let length = length.iter().fold(0, |length, byte| length << 8 | usize::from(*byte));
    let vendor = if flags & VENDOR_BIT == 0 { Some(0) } else { bytes.try_get_u32().ok() };
    let mandatory = flags & MANDATORY_BIT != 0;
    let mut avp = Avp { code, vendor: vendor.unwrap_or(0), mandatory, data: Bytes::new() };

    match length.checked_sub(header_length(flags)) {
        Some(size) if size <= bytes.len() && vendor.is_some() => {
            avp.data = bytes.split_to(size);
            // Some peers leave the padding off a group's last member.
            bytes.advance(padding(size).min(bytes.len()));
            Ok(avp)
        }
        _ => {
            // Section 7.1.5: report the AVP's header, with the shortest data of its type as zeros.
            let min_length = dictionary::find(code, avp.vendor).map_or(0, |info| info.min_length);
            avp.data = vec![0; min_length].into();
            let message = format!("AVP {code} claims a length of {length}, which does not fit");
            Err(ProtocolError::about(result::INVALID_AVP_LENGTH, message, avp))
        }
    }
}

fn header_length(flags: u8) -> usize {
    if flags & VENDOR_BIT == 0 { 8 } else { 12 }
}

fn padding(length: usize) -> usize {
    length.next_multiple_of(4) - length
}
