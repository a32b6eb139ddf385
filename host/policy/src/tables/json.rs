//! Rows as JSON: an object of keys and values, or a list of keys whose values are all `true`.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde::ser::{self, SerializeMap};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;
use serde_json::value::RawValue;

use super::MAX_VALUE_BYTES;
use super::builder::{BatchBuilder, Checked, Place, Purpose};
use super::rows::Rows;

/// How deeply a value may nest. It must still be readable inside a line of the decision log.
const MAX_DEPTH: usize = 32;

/// Reads rows from `serde_json` one at a time, so that a million of them never make a tree.
pub struct JsonRows(pub Purpose);

impl<'de> DeserializeSeed<'de> for JsonRows {
    type Value = Checked;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Checked, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for JsonRows {
    type Value = Checked;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of keys and values, or a list of keys")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Checked, A::Error> {
        let mut builder = BatchBuilder::new(self.0);
        let mut number = 0;
        while let Some((key, value)) = members.next_entry::<String, Box<RawValue>>()? {
            number += 1;
            builder.add(Place::Row(number), &key, value.get()).map_err(de::Error::custom)?;
        }
        builder.finish().map_err(de::Error::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut keys: A) -> Result<Checked, A::Error> {
        let mut builder = BatchBuilder::new(self.0);
        let mut number = 0;
        while let Some(key) = keys.next_element::<String>()? {
            number += 1;
            builder.add(Place::Row(number), &key, "true").map_err(de::Error::custom)?;
        }
        builder.finish().map_err(de::Error::custom)
    }
}

/// Reads a small table from any format.
impl<'de> Deserialize<'de> for Rows {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let scef_lenient::Tree(tree) = Deserialize::deserialize(deserializer)?;
        let checked = JsonRows(Purpose::Table).deserialize(tree).map_err(de::Error::custom)?;
        Ok(checked.batch.into())
    }
}

impl Serialize for Rows {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut members = serializer.serialize_map(Some(self.len()))?;
        for (key, json) in self.after("") {
            let value: &RawValue = serde_json::from_str(json).map_err(ser::Error::custom)?;
            members.serialize_entry(key, value)?;
        }
        members.end()
    }
}

/// Removes the spaces between the tokens of valid JSON. Numbers keep all their digits, which they
/// would not in a [`Value`]. An error completes a sentence about the row's key.
pub(super) fn compact(json: &str) -> Result<String, String> {
    let mut text = String::new();
    let mut depth = 0_usize;
    let mut in_string = false;
    let mut is_escaped = false;
    for c in json.chars() {
        match c {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = true,
            '"' => in_string = !in_string,
            _ if in_string => {}
            '[' | '{' => depth += 1,
            ']' | '}' => depth = depth.saturating_sub(1),
            ' ' | '\t' | '\n' | '\r' => continue,
            _ => {}
        }
        if depth > MAX_DEPTH {
            return Err(format!("has a value that nests over {MAX_DEPTH} deep"));
        }
        text.push(c);
    }

    // The grammar allows half a surrogate pair and a number such as 1e999, which few readers do.
    if text.len() <= MAX_VALUE_BYTES && text != "true" {
        serde_json::from_str::<Value>(&text)
            .map_err(|error| format!("has a value that cannot be read: {error}"))?;
    }
    Ok(text)
}
