//! An SLA's `applications`.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};

use crate::index::{Index, hash};

/// Separates the two ids in an entry. This byte never occurs in UTF-8.
const SEPARATOR: u8 = 0xff;

/// Maps the partner's PFD application ids to the PFDF's.
#[derive(Serialize)]
#[serde(transparent)]
pub struct Applications(Index);

/// Reads the object that the operator writes, or the index in a prepared SLA.
impl<'de> Deserialize<'de> for Applications {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return Index::deserialize(deserializer).map(Self);
        }

        let ids = BTreeMap::<String, String>::deserialize(deserializer)?;
        let entries = ids.iter().map(|(external, internal)| {
            let entry = [external.as_bytes(), internal.as_bytes()].join(&SEPARATOR);
            (hash(external.as_bytes()), entry)
        });
        Ok(Self(Index::new(entries)))
    }
}

impl Applications {
    /// Looks up the PFDF's id for the partner's id `wanted`.
    pub fn get(&self, wanted: &str) -> Option<&str> {
        let mut candidates = self.0.candidates(hash(wanted.as_bytes())).filter_map(split);
        candidates.find(|(external, _)| *external == wanted).map(|(_, internal)| internal)
    }

    /// The partner's ids, each with the PFDF's, in no useful order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.values().filter_map(split)
    }
}

fn split(entry: &[u8]) -> Option<(&str, &str)> {
    let mut ids = entry.split(|byte| *byte == SEPARATOR).map(str::from_utf8);
    Some((ids.next()?.ok()?, ids.next()?.ok()?))
}
