//! Attribute-value pairs. A grouped AVP stays bytes until somebody asks for it, so nesting costs
//! nothing beyond the depth that a command's own grammar reaches.

use std::marker::PhantomData;

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::{Malformed, Value};
use crate::dictionary::{self, VENDOR_SPECIFIC_APPLICATION_ID};
use crate::result::{self, ProtocolError};
use crate::tolerated;

const VENDOR_BIT: u8 = 0x80;
const MANDATORY_BIT: u8 = 0x40;

/// Deeper than any grammar here. What lies below is not looked at.
const MAX_DEPTH: usize = 6;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Avp {
    pub code: u32,
    /// 0 for the IETF's.
    pub vendor: u32,
    pub mandatory: bool,
    pub data: Bytes,
}

/// What the dictionary knows of an AVP.
#[derive(Clone, Copy, Debug)]
pub struct Kind {
    pub name: &'static str,
    pub code: u32,
    pub vendor: u32,
    /// How we send it. On receipt a known AVP is accepted either way (TS 29.128 clause 6.4.1).
    pub mandatory: bool,
    pub grouped: bool,
    /// The least length of its data.
    pub shortest: usize,
}

/// An AVP whose data is a `T`.
pub struct Definition<T> {
    pub kind: Kind,
    value: PhantomData<fn() -> T>,
}

impl<T: Value> Definition<T> {
    pub const fn new(name: &'static str, code: u32, vendor: u32, mandatory: bool) -> Self {
        Self {
            kind: Kind {
                name,
                code,
                vendor,
                mandatory,
                grouped: T::GROUPED,
                shortest: T::SHORTEST,
            },
            value: PhantomData,
        }
    }

    pub fn avp(&self, value: &T) -> Avp {
        self.raw(value.encode())
    }

    fn raw(&self, data: Bytes) -> Avp {
        let Kind { code, vendor, mandatory, .. } = self.kind;
        Avp { code, vendor, mandatory, data }
    }

    fn describes(&self, avp: &Avp) -> bool {
        (avp.code, avp.vendor) == (self.kind.code, self.kind.vendor)
    }

    /// The error for a message that lacks this AVP, with the example that section 7.5 asks for.
    pub fn missing(&self) -> ProtocolError {
        let example = self.raw(vec![0; T::SHORTEST].into());
        ProtocolError::about(result::MISSING_AVP, format!("{} is missing", self.kind.name), example)
    }

    fn read(&self, avp: &Avp) -> Result<T, ProtocolError> {
        T::decode(&avp.data).map_err(|malformed| {
            let (code, why) = match malformed {
                Malformed::Length => (result::INVALID_AVP_LENGTH, "has the wrong length"),
                Malformed::Value => (result::INVALID_AVP_VALUE, "has an invalid value"),
            };
            ProtocolError::about(code, format!("{} {why}", self.kind.name), avp.clone())
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Avps(pub Vec<Avp>);

impl Avps {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn with<T: Value>(mut self, definition: &Definition<T>, value: &T) -> Self {
        self.0.push(definition.avp(value));
        self
    }

    /// Adds the AVP once for each value; an `Option` serves for an optional AVP.
    pub fn with_each<T: Value>(
        mut self,
        definition: &Definition<T>,
        values: impl IntoIterator<Item = impl std::borrow::Borrow<T>>,
    ) -> Self {
        self.0.extend(values.into_iter().map(|value| definition.avp(value.borrow())));
        self
    }

    pub fn and(mut self, more: Self) -> Self {
        self.0.extend(more.0);
        self
    }

    /// An AVP that may occur once.
    pub fn get<T: Value>(&self, definition: &Definition<T>) -> Result<Option<T>, ProtocolError> {
        let mut found = self.0.iter().filter(|avp| definition.describes(avp));
        match (found.next(), found.next()) {
            (_, Some(second)) => {
                let message = format!("{} occurs more than once", definition.kind.name);
                Err(ProtocolError::about(
                    result::AVP_OCCURS_TOO_MANY_TIMES,
                    message,
                    second.clone(),
                ))
            }
            (first, None) => first.map(|avp| definition.read(avp)).transpose(),
        }
    }

    /// An AVP that must occur once.
    pub fn require<T: Value>(&self, definition: &Definition<T>) -> Result<T, ProtocolError> {
        self.get(definition)?.ok_or_else(|| definition.missing())
    }

    pub fn all<T: Value>(&self, definition: &Definition<T>) -> Result<Vec<T>, ProtocolError> {
        let found = self.0.iter().filter(|avp| definition.describes(avp));
        found.map(|avp| definition.read(avp)).collect()
    }

    /// The occurrences of an AVP that can be read, for one whose faults must not fail a message.
    pub fn each_readable<T: Value>(&self, definition: &Definition<T>) -> impl Iterator<Item = T> {
        let found = self.0.iter().filter(|avp| definition.describes(avp));
        found.filter_map(|avp| T::decode(&avp.data).ok())
    }

    /// The occurrences of an AVP, untouched, for copying into another message.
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
                // TS 29.128 clause 6.1.6.3 has it ignored, whatever it holds.
                Some(_) if VENDOR_SPECIFIC_APPLICATION_ID.describes(avp) => {}
                Some(kind) if kind.grouped && depth > 0 => {
                    Self::parse(avp.data.clone()).into_result()?.check_to_depth(depth - 1)?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn write(&self, to: &mut BytesMut) {
        for Avp { code, vendor, mandatory, data } in &self.0 {
            let (vendor_bit, header) = if *vendor == 0 { (0, 8) } else { (VENDOR_BIT, 12) };
            to.put_u32(*code);
            to.put_u8(vendor_bit | if *mandatory { MANDATORY_BIT } else { 0 });
            to.put_uint(header + data.len() as u64, 3);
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

/// The AVPs up to the first broken one. An error answer still needs the Session-Id among them.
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
    let (vendor, header) = match flags & VENDOR_BIT {
        0 => (Some(0), 8),
        _ => (bytes.try_get_u32().ok(), 12),
    };
    let mandatory = flags & MANDATORY_BIT != 0;
    let mut avp = Avp { code, vendor: vendor.unwrap_or(0), mandatory, data: Bytes::new() };
    match length.checked_sub(header) {
        Some(size) if size <= bytes.len() && vendor.is_some() => {
            avp.data = bytes.split_to(size);
            // Some peers leave the padding off a group's last member.
            bytes.advance(padding(size).min(bytes.len()));
            Ok(avp)
        }
        _ => {
            // Section 7.1.5: the header, and zeros for the least data of its type.
            let shortest = dictionary::find(code, avp.vendor).map_or(0, |kind| kind.shortest);
            avp.data = vec![0; shortest].into();
            let message = format!("AVP {code} claims a length of {length}, which does not fit");
            Err(ProtocolError::about(result::INVALID_AVP_LENGTH, message, avp))
        }
    }
}

fn padding(length: usize) -> usize {
    length.next_multiple_of(4) - length
}
