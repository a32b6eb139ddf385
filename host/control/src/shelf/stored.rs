//! Modules in a store that several hosts share: in parts, and then a record that says they are whole.

use bytes::Bytes;
use scef_policy::Digest;
use scef_store::{Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};

use super::{ModuleFile, Upload};

const PART: usize = 1 << 20;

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
    match store.has(&key(Table::Module, digest)).await? {
        true if signature.is_none() => return Ok(()),
        true => {}
        false => {
            for (number, part) in (0..).zip(bytes.chunks(PART)) {
                store
                    .put(
                        key(Table::ModulePart, digest).number(number),
                        &bytes.slice_ref(part),
                        None,
                    )
                    .await?;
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
    let (mut bytes, mut numbers) = (Vec::new(), 0..);
    while let Some(number) = numbers.next()
        && let Some(part) =
            store.get::<Bytes>(&key(Table::ModulePart, digest).number(number)).await?
    {
        bytes.extend_from_slice(&part.value);
    }
    Ok(Some(Upload { bytes: bytes.into(), signature: label.value.signature }))
}

pub(super) async fn list(store: &Store) -> Result<Vec<ModuleFile>, StoreError> {
    let labels = store.all::<Label>(&Key::new(Table::Module)).await?;
    Ok(labels.into_iter().map(|Label { digest, size, .. }| ModuleFile { digest, size }).collect())
}
