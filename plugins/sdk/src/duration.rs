//! Lengths of time in settings and SLAs.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A length of time, written as `"90s"`, `"24h"`, `"1d"` or `"24 hours"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Duration {
    pub millis: u64,
}

impl Duration {
    pub const fn hours(hours: u64) -> Self {
        Self { millis: hours * 3_600_000 }
    }
}

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if !from.is_human_readable() {
            return u64::deserialize(from).map(|millis| Self { millis });
        }
        let text = String::deserialize(from)?;
        let refuse = |why| de::Error::custom(format_args!("{text:?} {why}"));
        if text.split(|c: char| !c.is_ascii_alphabetic()).any(|unit| unit == "M") {
            return Err(refuse("could mean minutes or months; write \"min\" or a number of days"));
        }
        let parsed = humantime::parse_duration(&text.trim().to_ascii_lowercase()).ok();
        let millis = parsed.and_then(|duration| duration.as_millis().try_into().ok());
        let millis =
            millis.ok_or_else(|| refuse("is not a duration, such as \"90s\" or \"24h\""))?;
        Ok(Self { millis })
    }
}

impl Serialize for Duration {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match to.is_human_readable() {
            true => to.collect_str(&format_args!("{}ms", self.millis)),
            false => self.millis.serialize(to),
        }
    }
}
