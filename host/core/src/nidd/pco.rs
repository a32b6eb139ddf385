//! The extended Protocol Configuration Options that a UE and the SCEF exchange (TS 24.008 clauses
//! 10.5.6.3 and 10.5.6.3A).

use bytes::{Buf, Bytes};
use serde::{Deserialize, Serialize};

use crate::policy::{Allowance, Period};

/// The extension bit, and configuration protocol 0.
const FIRST_OCTET: u8 = 0x80;

const NON_IP_MTU: u16 = 0x0015;
const APN_RATE: u16 = 0x0016;
const RDS: u16 = 0x0018;
const EXCEPTION_RATE: u16 = 0x0019;

/// The containers from a UE whose length takes two octets.
const LONG_FROM_UE: [u16; 3] = [0x0041, 0x0051, 0x0056];

const EXCEPTION_REPORTS_ALLOWED: u8 = 0x08;

/// What a UE asks for or supports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RequestedOptions {
    /// Whether it asks for the non-IP link MTU.
    pub mtu: bool,
    /// Whether it supports APN rate control.
    pub apn_rate: bool,
    /// Whether it supports additional APN rate control for exception data.
    pub exception_rate: bool,
    /// Whether it asks for the Reliable Data Service.
    pub rds: bool,
}

/// What the SCEF tells a UE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offer {
    /// The non-IP link MTU.
    pub mtu: Option<u16>,
    /// The APN's uplink rate. The inner `None` lifts the limit.
    pub uplink_rate: Option<Option<Allowance>>,
    /// Whether MO exception data may go beyond `uplink_rate`.
    pub exception_reports: bool,
    /// The additional rate for exception data.
    pub exception_rate: Option<Allowance>,
    /// Whether the Reliable Data Service is accepted.
    pub rds: bool,
}

/// The containers of a PCO, up to the first that is cut short. A UE that makes such a mistake loses
/// an option, and can still attach.
fn containers(pco: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    let mut rest = pco.get(1..).unwrap_or_default();
    std::iter::from_fn(move || {
        let id = rest.try_get_u16().ok()?;
        let length = if LONG_FROM_UE.contains(&id) {
            rest.try_get_u16().ok()?
        } else {
            rest.try_get_u8().ok()?.into()
        };
        Some((id, rest.split_off(..usize::from(length))?))
    })
}

/// A PCO of the containers that are present, or `None` if there are none.
fn assemble(containers: impl IntoIterator<Item = Option<(u16, Vec<u8>)>>) -> Option<Bytes> {
    let mut pco = vec![FIRST_OCTET];
    for (id, contents) in containers.into_iter().flatten() {
        pco.extend(id.to_be_bytes());
        pco.push(u8::try_from(contents.len()).ok()?);
        pco.extend(contents);
    }
    (pco.len() > 1).then(|| pco.into())
}

impl RequestedOptions {
    /// Reads a UE's PCO. Unknown containers are ignored.
    pub fn decode(pco: &[u8]) -> Self {
        let has = |wanted| containers(pco).any(|(id, _)| id == wanted);
        Self {
            mtu: has(NON_IP_MTU),
            apn_rate: has(APN_RATE),
            exception_rate: has(EXCEPTION_RATE),
            rds: has(RDS),
        }
    }

    /// These options and those of a later PCO. That may be about something else, so it withdraws
    /// none.
    pub(crate) fn and(self, more: Self) -> Self {
        Self {
            mtu: self.mtu || more.mtu,
            apn_rate: self.apn_rate || more.apn_rate,
            exception_rate: self.exception_rate || more.exception_rate,
            rds: self.rds || more.rds,
        }
    }

    /// The PCO that a UE would send, or `None` if it asks for nothing.
    pub fn encode(self) -> Option<Bytes> {
        let options = [
            (self.mtu, NON_IP_MTU),
            (self.apn_rate, APN_RATE),
            (self.rds, RDS),
            (self.exception_rate, EXCEPTION_RATE),
        ];
        assemble(options.map(|(wanted, id)| wanted.then(|| (id, Vec::new()))))
    }
}

const PERIODS: [(Period, u8); 4] =
    [(Period::Minute, 1), (Period::Hour, 2), (Period::Day, 3), (Period::Week, 4)];

/// Clauses 10.5.6.3.2 and 10.5.6.3.3: a time unit, then a count of `width` octets.
fn encode_rate(rate: Option<Allowance>, flags: u8, width: usize) -> Vec<u8> {
    let unit = PERIODS.iter().find(|(period, _)| rate.is_some_and(|rate| rate.per == *period));
    let count = rate.into_iter().flat_map(|rate| rate.messages.to_be_bytes()).skip(4 - width);
    [flags | unit.map_or(0, |(_, unit)| *unit)].into_iter().chain(count).collect()
}

fn decode_rate(contents: &[u8]) -> Option<Allowance> {
    let (first, count) = contents.split_first()?;
    let (per, _) = *PERIODS.iter().find(|(_, unit)| *unit == first & 0x07)?;
    Some(Allowance {
        messages: count.iter().fold(0, |sum: u32, octet| sum << 8 | u32::from(*octet)),
        per,
    })
}

impl Offer {
    /// The PCO for the UE, or `None` if there is nothing to say.
    pub fn encode(self) -> Option<Bytes> {
        let flags = if self.exception_reports { EXCEPTION_REPORTS_ALLOWED } else { 0 };
        assemble([
            self.mtu.map(|mtu| (NON_IP_MTU, mtu.to_be_bytes().to_vec())),
            self.uplink_rate.map(|rate| (APN_RATE, encode_rate(rate, flags, 3))),
            self.rds.then(|| (RDS, Vec::new())),
            self.exception_rate.map(|rate| (EXCEPTION_RATE, encode_rate(Some(rate), 0, 2))),
        ])
    }

    /// Reads a PCO as the UE would.
    pub fn decode(pco: &[u8]) -> Self {
        let find =
            |wanted| containers(pco).find(|(id, _)| *id == wanted).map(|(_, contents)| contents);
        let flags = find(APN_RATE).and_then(|contents| contents.first().copied()).unwrap_or(0);
        Self {
            mtu: find(NON_IP_MTU).and_then(|mut contents| contents.try_get_u16().ok()),
            uplink_rate: find(APN_RATE).map(decode_rate),
            exception_reports: flags & EXCEPTION_REPORTS_ALLOWED != 0,
            exception_rate: find(EXCEPTION_RATE).and_then(decode_rate),
            rds: find(RDS).is_some(),
        }
    }
}
