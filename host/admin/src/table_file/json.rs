//! Reading `{"rows": …}`.

use std::fmt;

use scef_core::identity::excerpt;
use scef_policy::tables::{Checked, JsonRows, Purpose};
use serde::Deserializer;
use serde::de::{Error, MapAccess, Visitor};

use super::FileError;

/// Reads a JSON object whose only member is `rows`.
pub fn read_json(bytes: &[u8], purpose: Purpose) -> Result<Checked, FileError> {
    let text = scef_lenient::decode(bytes).map_err(|error| FileError::new(error.to_string()))?;
    let mut json = serde_json::Deserializer::from_str(&text);
    let rows = json.deserialize_map(Body(purpose)).and_then(|rows| json.end().map(|()| rows));
    rows.map_err(|error| {
        let kind = if error.is_data() { "" } else { "it is not valid JSON: " };
        FileError::new(format!("{kind}{:.600}", error.to_string()))
    })
}

struct Body(Purpose);

impl<'de> Visitor<'de> for Body {
    type Value = Checked;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#"an object such as {"rows": {"a-key": true}}"#)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Checked, A::Error> {
        let mut rows = None;
        while let Some(name) = members.next_key::<String>()? {
            if name != "rows" {
                let name = excerpt(&name);
                return Err(Error::custom(format_args!("{name:?} must be inside \"rows\"")));
            }
            if rows.replace(members.next_value_seed(JsonRows(self.0))?).is_some() {
                return Err(Error::custom("\"rows\" is given twice"));
            }
        }
        rows.ok_or_else(|| Error::custom("\"rows\" is required"))
    }
}
