//! Names that come from outside, each parsed once at the edge (TS 23.003).

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, de};

/// Text that is not a name of the expected kind.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}")]
pub struct InvalidName {
    text: String,
    expected: &'static str,
}

/// As much of someone's input as an error message should quote.
pub fn excerpt(text: &str) -> String {
    const LONGEST: usize = 80;
    let mut quoted: String = text.chars().take(LONGEST).collect();
    if quoted.len() < text.len() {
        quoted.push('…');
    }
    quoted
}

/// Parses a string straight from the deserializer's buffer, without copying it.
struct ParseVisitor<T>(PhantomData<T>);

impl<T: FromStr<Err = InvalidName>> de::Visitor<'_> for ParseVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }
}

macro_rules! name {
    ($(#[$doc:meta])* $name:ident, $expected:literal, $normalise:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        pub struct $name(Arc<str>);

        impl $name {
            /// The name in its normal form.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = InvalidName;

            fn from_str(text: &str) -> Result<Self, InvalidName> {
                let normalise: fn(&str) -> Option<Arc<str>> = $normalise;
                let invalid = || InvalidName { text: excerpt(text), expected: $expected };
                normalise(text).map(Self).ok_or_else(invalid)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                from.deserialize_str(ParseVisitor(PhantomData))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

name! {
    /// The network's name for a subscriber. It must never reach a partner or a policy.
    Imsi, "an IMSI (5 to 15 digits)", digits
}

name! {
    /// An E.164 number, without the plus.
    Msisdn, "an MSISDN (5 to 15 digits)", |text| digits(text.strip_prefix('+').unwrap_or(text))
}

name! {
    /// `local@domain`, naming a device or a group. Only the local part is case-sensitive.
    ExternalId, "an external identifier (local@domain)", |text| {
        let (local, domain) = text.split_once('@')?;
        let plain = local.chars().all(|c| !c.is_control() && !c.is_whitespace());
        let domain = domain_name(domain)?;
        (plain && !local.is_empty() && text.len() <= 253).then(|| [local, "@", &domain].concat().into())
    }
}

name! {
    /// A partner's `scsAsId`, which is also its OAuth2 client id.
    PartnerId, "a partner id (1 to 64 letters, digits, '.', '_' or '-')", label
}

name! {
    /// The name of a policy in the chain.
    PolicyName, "a policy name (1 to 64 letters, digits, '.', '_' or '-')", label
}

name! {
    /// The name of an operator's token.
    TokenName, "a token name (1 to 64 letters, digits, '.', '_' or '-')", label
}
name! {
    /// A Diameter host or realm, in lower case.
    NodeName, "a domain name", |text| domain_name(text).map(Into::into)
}

name! {
    /// An APN network identifier in lower case, without any operator identifier (clause 9.1).
    Apn, "an APN (dot-separated letters, digits and hyphens)", |text| {
        let apn = domain_name(text)?;
        match apn.rsplitn(4, '.').collect::<Vec<_>>()[..] {
            ["gprs", mcc, mnc, network] if mcc.starts_with("mcc") && mnc.starts_with("mnc") => {
                Some(network.into())
            }
            _ => Some(apn.into()),
        }
    }
}

fn digits(text: &str) -> Option<Arc<str>> {
    let valid = (5..=15).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
    valid.then(|| text.into())
}

/// Accepts a name that needs no escaping in a path, a header or a store key.
fn label(text: &str) -> Option<Arc<str>> {
    let valid = text.len() <= 64
        && text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    valid.then(|| text.into())
}

fn domain_name(text: &str) -> Option<Cow<'_, str>> {
    let valid_label = |label: &str| {
        !label.is_empty()
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
    };
    (text.len() <= 255 && text.split('.').all(valid_label)).then(|| {
        if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
            text.to_ascii_lowercase().into()
        } else {
            text.into()
        }
    })
}

/// How a partner names a device, or a group of them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UserId {
    /// A device's external identifier.
    External(ExternalId),
    /// A device's telephone number.
    Msisdn(Msisdn),
    /// An external group identifier.
    Group(ExternalId),
}

impl UserId {
    /// The member of a T8 body that holds this kind of name.
    pub fn member(&self) -> &'static str {
        match self {
            Self::External(_) => "externalId",
            Self::Msisdn(_) => "msisdn",
            Self::Group(_) => "externalGroupId",
        }
    }

    /// The name without its kind.
    pub fn as_str(&self) -> &str {
        match self {
            Self::External(id) | Self::Group(id) => id.as_str(),
            Self::Msisdn(msisdn) => msisdn.as_str(),
        }
    }
}

/// Reads the name of one device: an external identifier if it has an `@`, and otherwise an MSISDN.
impl FromStr for UserId {
    type Err = InvalidName;

    fn from_str(text: &str) -> Result<Self, InvalidName> {
        if text.contains('@') {
            text.parse().map(Self::External)
        } else {
            text.parse().map(Self::Msisdn)
        }
    }
}

impl fmt::Display for UserId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
