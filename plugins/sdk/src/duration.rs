//! Lengths of time in settings and SLAs.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A length of time in settings or an SLA, written as `"90s"`, `"24h"`, `"1d"` or `"24 hours"`.
///
/// Units may be in any letter case, except that `M` alone is refused: it could mean minutes or
/// months.
///
/// ```
/// use scef_sdk::Duration;
///
/// let parse = |text: &str| serde_json::from_value::<Duration>(text.into()).ok();
/// assert_eq!(parse("90s"), Some(Duration { millis: 90_000 }));
/// assert_eq!(parse("1d"), Some(Duration::hours(24)));
/// assert_eq!(parse("1M"), None);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Duration {
    /// The length in milliseconds, the unit of `Context::now` and of the durations in answers.
    pub millis: u64,
}

impl Duration {
    /// This many hours.
    pub const fn hours(hours: u64) -> Self {
        Self { millis: hours * 3_600_000 }
    }
}

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return u64::deserialize(deserializer).map(|millis| Self { millis });
        }

        let text = String::deserialize(deserializer)?;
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
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(&format_args!("{}ms", self.millis))
        } else {
            self.millis.serialize(serializer)
        }
    }
}
