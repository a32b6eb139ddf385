//! Writing an archive, which is possible while the host serves.

use anyhow::Result;
use bytes::Bytes;
use futures_util::{Stream, stream};
use scef_control::{ModuleFile, ModuleStore, Upload};
use scef_core::format::Format;
use scef_policy::Digest;
use scef_store::{Key, Row, Snapshot, Store, StoreError};
use sha2::{Digest as _, Sha256};

use super::{Base64, Line, VERSION};

/// The part of the archive that is to be written next.
enum Part {
    Header(Format),
    Records,
    Modules(Vec<ModuleFile>),
    Done,
}

struct Writer {
    snapshot: Box<dyn Snapshot>,
    module_store: ModuleStore,
    part: Part,
    hasher: Sha256,
}

/// Streams an archive of the store as it is at this call. A stream that fails lacks the last line,
/// so [`verify`](super::verify) refuses what it wrote.
pub async fn export(
    store: &Store,
    module_store: ModuleStore,
) -> Result<impl Stream<Item = Result<Bytes>> + use<>, StoreError> {
    let snapshot = store.snapshot().await?;
    // The format is read after the snapshot is taken, so that no record in it has a newer one.
    let format = store.read_format().await?;
    let writer =
        Writer { snapshot, module_store, part: Part::Header(format), hasher: Sha256::new() };
    Ok(stream::try_unfold(writer, |mut writer| async {
        let Some(lines) = writer.next_lines().await? else { return Ok(None) };
        let mut text = Vec::new();
        for line in lines {
            serde_json::to_writer(&mut text, &line)?;
            text.push(b'\n');
        }
        writer.hasher.update(&text);
        Ok(Some((text.into(), writer)))
    }))
}

impl Writer {
    async fn next_lines(&mut self) -> Result<Option<Vec<Line>>> {
        let line = match &mut self.part {
            Part::Header(format) => {
                let format = format.number();
                self.part = Part::Records;
                Line::ScefArchive { version: VERSION, format }
            }
            Part::Records => {
                let page = self.snapshot.page().await?;
                if page.is_none() {
                    // A module is stored before any record names it, and is never deleted. So a list
                    // made after the snapshot has every module that the records need.
                    self.part = Part::Modules(self.module_store.list().await?);
                }
                return Ok(Some(page.into_iter().flatten().filter_map(record).collect()));
            }
            Part::Modules(remaining) => match remaining.pop() {
                Some(ModuleFile { digest, .. }) => {
                    let Upload { bytes, signature } = self.module_store.get(digest).await?;
                    Line::Module { digest, wasm: Base64(bytes), signature: signature.map(Base64) }
                }
                None => {
                    self.part = Part::Done;
                    Line::End { digest: Digest::from(self.hasher.clone()) }
                }
            },
            Part::Done => return Ok(None),
        };
        Ok(Some(vec![line]))
    }
}

fn record((key, row): (Key, Row)) -> Option<Line> {
    Some(Line::Record {
        table: key.table()?.name().to_owned(),
        key: Base64(Bytes::copy_from_slice(key.as_bytes())),
        due: row.due,
        value: Base64(row.body),
    })
}
