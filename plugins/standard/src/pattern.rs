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

/// By bytes, since `str`'s searchers take more fuel to set up than the whole match does.
fn matches(pattern: &str, name: &str) -> bool {
    let (mut parts, name) = (pattern.as_bytes().split(|byte| *byte == b'*'), name.as_bytes());
    let Some(rest) = parts.next().and_then(|first| name.strip_prefix(first)) else { return false };
    let Some(last) = parts.next_back() else { return rest.is_empty() };
    let inside = rest.strip_suffix(last);
    inside.and_then(|it| parts.filter(|part| !part.is_empty()).try_fold(it, after)).is_some()
}

fn after<'a>(text: &'a [u8], part: &[u8]) -> Option<&'a [u8]> {
    text.get(text.windows(part.len()).position(|it| it == part)? + part.len()..)
}
