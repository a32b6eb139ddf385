//! Feature negotiation (TS 29.122 clause 5.2.7, TS 29.571 clause 5.2.2).

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A set of an API's numbered features, written as hexadecimal with feature 1 in the last digit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Features(pub u32);

impl Features {
    /// The set of the features with these numbers, which start at 1.
    pub(crate) const fn numbered(mut numbers: &[u32]) -> Self {
        let mut bits = 0;
        while let [number, rest @ ..] = numbers {
            bits |= 1 << (*number - 1);
            numbers = rest;
        }
        Self(bits)
    }

    /// What both sides support. A partner that says nothing supports nothing optional.
    pub(crate) fn negotiate(self, offered: Option<Self>) -> u32 {
        self.0 & offered.unwrap_or_default().0
    }
}

impl<'de> Deserialize<'de> for Features {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        // Features beyond the 32nd shift out, and none of those is ours.
        let text = String::deserialize(from)?;
        let bits =
            text.chars().try_fold(0, |bits: u32, digit| Some(bits << 4 | digit.to_digit(16)?));
        bits.map(Self).ok_or_else(|| de::Error::custom("must be hexadecimal digits"))
    }
}

impl Serialize for Features {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&format_args!("{:X}", self.0))
    }
}
