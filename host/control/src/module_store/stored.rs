//! Modules in a store that several hosts share: in parts, and then a record that says they are whole.

use bytes::Bytes;
use scef_policy::Digest;
use scef_store::{Commit, Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};

use super::{ModuleFile, Upload};

const PART: usize = 1 << 20;
/// Parts that are written or read in one trip to the database.
const PARTS_AT_ONCE: usize = 8;

#[derive(Serialize, Deserialize)]
struct Label {
    digest: Digest,
    size: u64,
    signature: Option<Bytes>,
}

fn key(table: Table, digest: Digest) -> Key {
    Key::new(table).text(&digest.hex())
}

pub(super) async fn put(
    store: &Store,
    digest: Digest,
    Upload { bytes, signature }: Upload,
) -> Result<(), StoreError> {
    match store.contains(&key(Table::Module, digest)).await? {
        true if signature.is_none() => return Ok(()),
        true => {}
        false => {
            let parts: Vec<_> = (0..).zip(bytes.chunks(PART)).collect();
            for some in parts.chunks(PARTS_AT_ONCE) {
                let mut commit = Commit::default();
                for (number, part) in some {
                    let key = key(Table::ModulePart, digest).number(*number);
                    commit.set(key, Some(&bytes.slice_ref(part)))?;
                }
                store.commit_unless_changed(commit).await?;
            }
        }
    }
    store
        .put(
            key(Table::Module, digest),
            &Label { digest, size: bytes.len() as u64, signature },
            None,
        )
        .await
}

pub(super) async fn get(store: &Store, digest: Digest) -> Result<Option<Upload>, StoreError> {
    let Some(label) = store.get::<Label>(&key(Table::Module, digest)).await? else {
        return Ok(None);
    };
    let keys: Vec<_> = (0..label.value.size.div_ceil(PART as u64))
        .map(|number| key(Table::ModulePart, digest).number(number))
        .collect();
    let mut bytes = Vec::new();
    for some in keys.chunks(PARTS_AT_ONCE) {
        for part in store.get_many::<Bytes>(some).await?.into_iter().flatten() {
            bytes.extend_from_slice(&part.value);
        }
    }
    Ok(Some(Upload { bytes: bytes.into(), signature: label.value.signature }))
}

pub(super) async fn list(store: &Store) -> Result<Vec<ModuleFile>, StoreError> {
    let labels = store.all::<Label>(&Key::new(Table::Module)).await?;
    Ok(labels.into_iter().map(|Label { digest, size, .. }| ModuleFile { digest, size }).collect())
}
