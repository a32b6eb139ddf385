//! The entries of an SLA's `devices`.

use scef_sdk::Device;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// An identifier in which `*` stands for any run of characters.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Self")]
pub enum Pattern {
    Everything,
    /// Has an `@`. It covers groups as well as devices.
    ExternalId(String),
    /// Has none, and so never covers an external identifier that happens to start with digits.
    Msisdn(String),
}

/// The operator writes text. The derived form is for the prepared SLA.
impl<'de> Deserialize<'de> for Pattern {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match from.is_human_readable() {
            true => String::deserialize(from)?.try_into().map_err(de::Error::custom),
            false => Self::deserialize(from),
        }
    }
}

impl Serialize for Pattern {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, to)
    }
}

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let number = text.strip_prefix('+').unwrap_or(&text);
        match text.split_once('@') {
            _ if text == "*" => Ok(Self::Everything),
            Some((local, domain))
                if !local.is_empty() && !domain.is_empty() && !text.contains(' ') =>
            {
                Ok(Self::ExternalId(format!("{local}@{}", domain.to_ascii_lowercase())))
            }
            _ if !number.is_empty() && number.bytes().all(|b| b.is_ascii_digit() || b == b'*') => {
                Ok(Self::Msisdn(number.to_owned()))
            }
            _ => Err(format!(
                "{text:?} could match no device; write it like \"*@acme.example\" or \"4477009000*\""
            )),
        }
    }
}

impl Pattern {
    pub fn covers(&self, device: &Device) -> bool {
        match (self, device) {
            (Self::Everything, _) => true,
            (Self::ExternalId(pattern), Device::ExternalId(name) | Device::Group(name))
            | (Self::Msisdn(pattern), Device::Msisdn(name)) => matches(pattern, name),
            _ => false,
        }
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    let Some((first, pattern)) = pattern.split_once('*') else { return pattern == name };
    let (middle, last) = pattern.rsplit_once('*').unwrap_or(("", pattern));
    let inside = name.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    inside.is_some_and(|inside| {
        middle.split('*').try_fold(inside, |rest, part| Some(rest.split_once(part)?.1)).is_some()
    })
}
