//! Values as people write them in a test case, and read them in the decision log.

use std::time::Duration;

use scef_core::identity::UserId;
use scef_core::time::{format_duration, parse_duration};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

macro_rules! written {
    ($(#[$doc:meta])* $name:ident($inner:ty), $write:expr, $read:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct $name(pub $inner);

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                let write: fn(&$inner) -> String = $write;
                to.serialize_str(&write(&self.0))
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let read: fn(&str) -> Result<$inner, _> = $read;
                read(&String::deserialize(from)?).map(Self).map_err(de::Error::custom)
            }
        }
    };
}

written! {
    /// An external identifier, an MSISDN, or `group fleet@example.org`. No identifier has a space.
    UserIdText(UserId),
    |user| match user {
        UserId::Group(group) => format!("group {group}"),
        device => device.to_string(),
    },
    |text| text.strip_prefix("group ").map_or_else(|| text.parse(), |it| it.parse().map(UserId::Group))
}

written! {
    /// Such as `90s`.
    DurationText(Duration), |length| format_duration(*length), parse_duration
}
