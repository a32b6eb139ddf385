//! Modules in a store that several hosts share.
//!
//! A module is written in parts, and then gets a manifest, which says that all of them are there.

use bytes::Bytes;
use scef_policy::Digest;
use scef_store::{Commit, Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};

use super::upload::{ModuleFile, Upload};

const PART_BYTES: usize = 1 << 20;

/// The number of parts that are written or read in one trip to the database.
const PARTS_AT_ONCE: usize = 8;

#[derive(Serialize, Deserialize)]
struct Manifest {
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
    let manifest_key = key(Table::Module, digest);
    if !store.contains(&manifest_key).await? {
        put_parts(store, digest, &bytes).await?;
    } else if signature.is_none() {
        return Ok(());
    }

    let manifest = Manifest { digest, size: bytes.len() as u64, signature };
    store.put(manifest_key, &manifest, None).await
}

async fn put_parts(store: &Store, digest: Digest, bytes: &Bytes) -> Result<(), StoreError> {
    let parts: Vec<_> = (0..).zip(bytes.chunks(PART_BYTES)).collect();
    for batch in parts.chunks(PARTS_AT_ONCE) {
        let mut commit = Commit::default();
        for (number, part) in batch {
            let key = key(Table::ModulePart, digest).number(*number);
            commit.set(key, Some(&bytes.slice_ref(part)))?;
        }
        store.commit_unless_changed(commit).await?;
    }
    Ok(())
}

pub(super) async fn get(store: &Store, digest: Digest) -> Result<Option<Upload>, StoreError> {
    let Some(stored) = store.get::<Manifest>(&key(Table::Module, digest)).await? else {
        return Ok(None);
    };
    let Manifest { size, signature, .. } = stored.value;

    let keys: Vec<_> = (0..size.div_ceil(PART_BYTES as u64))
        .map(|number| key(Table::ModulePart, digest).number(number))
        .collect();
    let mut bytes = Vec::new();
    for batch in keys.chunks(PARTS_AT_ONCE) {
        for part in store.get_many::<Bytes>(batch).await?.into_iter().flatten() {
            bytes.extend_from_slice(&part.value);
        }
    }
    Ok(Some(Upload { bytes: bytes.into(), signature }))
}

pub(super) async fn list(store: &Store) -> Result<Vec<ModuleFile>, StoreError> {
    let manifests = store.all::<Manifest>(&Key::new(Table::Module)).await?;
    Ok(manifests
        .into_iter()
        .map(|Manifest { digest, size, .. }| ModuleFile { digest, size })
        .collect())
}
