//! An SLA's `applications`.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};

use crate::index::{Index, hash};

/// Stands between the two ids in an entry. No UTF-8 text holds it.
const SEPARATOR: u8 = 0xff;

/// From the partner's PFD application ids to the PFDF's.
#[derive(Default, Serialize)]
#[serde(transparent)]
pub struct Applications(Index);

/// The operator writes an object. The index is for the prepared SLA.
impl<'de> Deserialize<'de> for Applications {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if !from.is_human_readable() {
            return Index::deserialize(from).map(Self);
        }
        let ids = BTreeMap::<String, String>::deserialize(from)?;
        let entries = ids.iter().map(|(external, internal)| {
            (hash(external.as_bytes()), [external.as_bytes(), internal.as_bytes()].join(&SEPARATOR))
        });
        Ok(Self(Index::new(entries)))
    }
}

impl Applications {
    /// The PFDF's id for one of the partner's.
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
