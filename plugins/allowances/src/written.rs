//! A limit as the operator writes it.

use std::fmt;

use scef_sdk::{Duration, RADIO_TYPES};
use serde::de::value::SeqAccessDeserializer;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::tier::{Directions, Kind, Period};

/// A limit, or one of its later tiers. `docs/sla.md` describes each key.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WrittenLimit {
    pub(crate) name: Option<String>,
    pub(crate) kind: Option<Kind>,
    pub(crate) direction: Option<Directions>,
    pub(crate) per: Option<Per>,
    pub(crate) pool: Option<String>,
    pub(crate) bytes: Option<u64>,
    pub(crate) messages: Option<u64>,
    pub(crate) window: Option<Duration>,
    pub(crate) period: Option<Period>,
    pub(crate) time_zone: Option<String>,
    pub(crate) billing_day: Option<u8>,
    pub(crate) roaming: Option<bool>,
    pub(crate) rat: Option<Radios>,
    #[serde(default)]
    pub(crate) warn_at: Vec<u8>,
    pub(crate) tag: Option<String>,
    pub(crate) then: Option<Box<WrittenLimit>>,
}

impl WrittenLimit {
    /// This limit, which is `limits[index]`, and then each later tier, with their paths.
    pub(crate) fn tiers(&self, index: usize) -> impl Iterator<Item = (&Self, String)> {
        std::iter::successors(Some((self, format!("limits[{index}]"))), |(tier, path)| {
            Some((tier.then.as_deref()?, format!("{path}.then")))
        })
    }

    pub(crate) fn has_amount(&self) -> bool {
        self.bytes.is_some() || self.messages.is_some()
    }

    pub(crate) fn has_conditions(&self) -> bool {
        self.roaming.is_some() || self.rat.is_some()
    }

    /// Whether it has nothing but a tag, and which packets get it.
    pub(crate) fn only_tags(&self) -> bool {
        let has_span = self.window.is_some()
            || self.period.is_some()
            || self.time_zone.is_some()
            || self.billing_day.is_some();
        let has_meter = self.name.is_some()
            || self.kind.is_some()
            || self.per.is_some()
            || self.pool.is_some()
            || !self.warn_at.is_empty()
            || self.then.is_some();
        self.tag.is_some() && !self.has_amount() && !has_span && !has_meter
    }

    /// Whether it is a bare amount in a sliding window, for a device or a partner.
    pub(crate) fn is_plain(&self) -> bool {
        let has_extras = self.name.is_some()
            || self.pool.is_some()
            || !self.warn_at.is_empty()
            || self.tag.is_some()
            || self.then.is_some();
        self.window.is_some() && !self.has_conditions() && !has_extras
    }
}

/// Who shares a limit.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Per {
    Device,
    Partner,
    Pool,
}

/// One radio type, or a list of them.
pub struct Radios(pub Vec<Radio>);

impl<'de> Deserialize<'de> for Radios {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(RadiosVisitor)
    }
}

struct RadiosVisitor;

impl<'de> Visitor<'de> for RadiosVisitor {
    type Value = Radios;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the name of a radio type, such as \"nb-iot\", or a list of them")
    }

    fn visit_str<E: Error>(self, name: &str) -> Result<Radios, E> {
        Ok(Radios(vec![Radio::named(name)?]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, names: A) -> Result<Radios, A::Error> {
        let radios = Vec::deserialize(SeqAccessDeserializer::new(names))?;
        if radios.is_empty() {
            return Err(Error::custom("is empty; leave it out for every radio type"));
        }
        Ok(Radios(radios))
    }
}

/// One of [`RADIO_TYPES`].
pub struct Radio(pub &'static str);

impl Radio {
    fn named<E: Error>(name: &str) -> Result<Self, E> {
        let known = RADIO_TYPES.iter().find(|known| known.eq_ignore_ascii_case(name));
        known.map(|known| Self(known)).ok_or_else(|| E::unknown_variant(name, RADIO_TYPES))
    }
}

impl<'de> Deserialize<'de> for Radio {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::named(&String::deserialize(deserializer)?)
    }
}
