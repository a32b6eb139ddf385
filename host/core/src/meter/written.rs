//! Meters and tariffs as the decision log, test cases and answers spell them.

use std::borrow::Cow;
use std::fmt;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::calendar::{Calendar, Interval};
use super::tariff::{Kind, Meter, Scope, Span, Tariff, Unit};
use crate::time::{format_duration, parse_duration};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum WrittenScope {
    Device,
    Partner,
    Pool,
}

#[derive(Serialize, Deserialize)]
struct WrittenMeter<'a> {
    key: Cow<'a, str>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    name: Option<Cow<'a, str>>,
    scope: WrittenScope,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pool: Option<Cow<'a, str>>,
    unit: Unit,
    limit: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    window: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    period: Option<Interval>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    time_zone: Option<Cow<'a, str>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    billing_day: Option<u8>,
    kind: Kind,
    #[serde(default, skip_serializing_if = "<[u8]>::is_empty")]
    warn_at: Cow<'a, [u8]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tag: Option<Cow<'a, str>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    then: Option<Cow<'a, Meter>>,
}

impl Serialize for Meter {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let (scope, pool) = match &self.scope {
            Scope::Device => (WrittenScope::Device, None),
            Scope::Partner => (WrittenScope::Partner, None),
            Scope::Pool(pool) => (WrittenScope::Pool, Some(pool.into())),
        };
        let (window, calendar) = match &self.span {
            Span::Window(window) => (Some(format_duration(*window)), None),
            Span::Calendar(calendar) => (None, Some(calendar)),
        };
        let written = WrittenMeter {
            key: (&self.key).into(),
            name: self.name.as_ref().map(Cow::from),
            scope,
            pool,
            unit: self.unit,
            limit: self.limit,
            window,
            period: calendar.map(Calendar::interval),
            time_zone: calendar.map(|calendar| calendar.time_zone().into()),
            billing_day: calendar.map(Calendar::billing_day),
            kind: self.kind,
            warn_at: (&self.warn_at).into(),
            tag: self.tag.as_ref().map(Cow::from),
            then: self.then.as_deref().map(Cow::Borrowed),
        };
        written.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Meter {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let written = WrittenMeter::deserialize(from)?;
        let scope = match (written.scope, written.pool) {
            (WrittenScope::Device, None) => Scope::Device,
            (WrittenScope::Partner, None) => Scope::Partner,
            (WrittenScope::Pool, Some(pool)) => Scope::Pool(pool.into_owned()),
            _ => {
                return Err(de::Error::custom("`pool` goes with the scope \"pool\", and no other"));
            }
        };
        let span = match (written.window, written.period) {
            (Some(window), None) => {
                Span::Window(parse_duration(&window).map_err(de::Error::custom)?)
            }
            (None, Some(interval)) => {
                let zone = written.time_zone.as_deref().unwrap_or("UTC");
                let calendar = Calendar::new(interval, zone, written.billing_day.unwrap_or(1));
                Span::Calendar(calendar.map_err(de::Error::custom)?)
            }
            _ => return Err(de::Error::custom("needs either `window` or `period`, and not both")),
        };
        Ok(Self {
            key: written.key.into_owned(),
            name: written.name.map(Cow::into_owned),
            scope,
            unit: written.unit,
            limit: written.limit,
            span,
            kind: written.kind,
            warn_at: written.warn_at.into_owned(),
            tag: written.tag.map(Cow::into_owned),
            then: written.then.map(|next| Box::new(next.into_owned())),
        })
    }
}

/// A tariff with tags. One without is written as the bare list of its limits.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct TaggedTariff<'a> {
    #[serde(default)]
    limits: Cow<'a, [Meter]>,
    #[serde(default)]
    tags: Cow<'a, [String]>,
}

impl Serialize for Tariff {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if self.tags.is_empty() {
            return self.limits.serialize(to);
        }
        TaggedTariff { limits: (&self.limits).into(), tags: (&self.tags).into() }.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Tariff {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(TariffVisitor)
    }
}

struct TariffVisitor;

impl<'de> Visitor<'de> for TariffVisitor {
    type Value = Tariff;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of meters, or an object with `limits` and `tags`")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, limits: A) -> Result<Tariff, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(limits)).map(Tariff::from)
    }

    fn visit_map<A: MapAccess<'de>>(self, members: A) -> Result<Tariff, A::Error> {
        let tagged = TaggedTariff::deserialize(MapAccessDeserializer::new(members))?;
        Ok(Tariff { limits: tagged.limits.into_owned(), tags: tagged.tags.into_owned() })
    }
}
