//! Values that are serialized as readable text, for test cases and the decision log.

use std::time::Duration;

use scef_core::identity::UserId;
use scef_core::time::{format_duration, parse_duration};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

macro_rules! text_newtype {
    ($(#[$doc:meta])* $name:ident($inner:ty), $write:expr, $read:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct $name(pub $inner);

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let write: fn(&$inner) -> String = $write;
                serializer.serialize_str(&write(&self.0))
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let read: fn(&str) -> Result<$inner, _> = $read;
                read(&String::deserialize(deserializer)?).map(Self).map_err(de::Error::custom)
            }
        }
    };
}

text_newtype! {
    /// A device or a group: an external identifier, an MSISDN, or `group fleet@example.org`.
    /// The prefix is unambiguous, because no identifier has a space.
    UserIdText(UserId),
    |user| match user {
        UserId::Group(group) => format!("group {group}"),
        device => device.to_string(),
    },
    |text| text.strip_prefix("group ").map_or_else(|| text.parse(), |id| id.parse().map(UserId::Group))
}

text_newtype! {
    /// A duration with its unit, such as `90s`.
    DurationText(Duration), |duration| format_duration(*duration), parse_duration
}
