//! Checking an archive, and filling an empty store from it.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use scef_control::{ModuleStore, Upload};
use scef_policy::Digest;
use scef_store::{Commit, Expect, FORMAT, Key, Store, StoreError, Table};
use sha2::{Digest as _, Sha256};

use super::{Contents, Line, VERSION};

const RECORDS_PER_COMMIT: u64 = 1024;

/// The key of a record that exists only while an import is unfinished. It holds the archive's
/// digest.
fn import_marker() -> Key {
    Key::new(Table::Meta).text("importing")
}

/// Reads an archive's lines, and hashes them as it goes.
struct Reader {
    file: BufReader<File>,
    line_number: u64,
    hasher: Sha256,
}

impl Reader {
    fn open(path: &Path) -> Result<Self> {
        let mut reader =
            Self { file: BufReader::new(File::open(path)?), line_number: 0, hasher: Sha256::new() };
        let Ok(Line::ScefArchive { version, format }) = reader.next() else {
            bail!("it is not an archive that `scef backup` or `scef export` made");
        };
        ensure!(version <= VERSION, "it is an archive of version {version}; upgrade scef");
        ensure!(format <= FORMAT, StoreError::NewerFormat(format));
        Ok(reader)
    }

    fn next(&mut self) -> Result<Line> {
        let mut text = Vec::new();
        self.file.read_until(b'\n', &mut text)?;
        self.line_number += 1;
        ensure!(text.ends_with(b"\n"), "it is cut short at line {}", self.line_number);
        let line =
            serde_json::from_slice(&text).with_context(|| format!("line {}", self.line_number))?;
        if !matches!(line, Line::End { .. }) {
            self.hasher.update(&text);
        }
        Ok(line)
    }
}

/// Reads a whole archive to check that it is intact. Returns what it holds, and its digest.
pub fn verify(path: &Path) -> Result<(Contents, Digest)> {
    let read = || {
        let mut reader = Reader::open(path)?;
        let mut contents = Contents::default();
        loop {
            match reader.next()? {
                Line::Record { key, .. }
                    if Key::from_bytes(&key.0).table().is_some_and(Table::is_portable) =>
                {
                    contents.records += 1;
                }
                Line::Module { digest, wasm, .. } if Digest::of(&wasm.0) == digest => {
                    contents.modules += 1
                }
                Line::End { digest } => {
                    let intact =
                        digest == reader.hasher.into() && reader.file.fill_buf()?.is_empty();
                    ensure!(intact, "it has been changed since it was made");
                    return Ok((contents, digest));
                }
                _ => bail!("line {} is damaged, or from a newer version", reader.line_number),
            }
        }
    };
    read().with_context(|| path.display().to_string())
}

/// Fills an empty store from an archive. `digest` comes from [`verify`]. An import that was cut
/// short is finished by running it again.
pub async fn import(
    path: &Path,
    digest: Digest,
    store: &Store,
    module_store: &ModuleStore,
) -> Result<()> {
    match store.get::<Digest>(&import_marker()).await? {
        Some(marker) => ensure!(marker.value == digest, "the store holds part of another archive"),
        None => ensure!(
            !store.contains(&Key::new(Table::Meta).text("chain")).await?,
            "the store is in use; an archive goes only into an empty data_dir or database"
        ),
    }

    // No host has started on this store, so none needs an older format.
    store.raise_format().await?;
    store.put(import_marker(), &digest, None).await?;

    let mut reader = Reader::open(path)?;
    let mut commit = Commit::default();
    loop {
        match reader.next()? {
            Line::Record { key, .. } if key.0 == Key::format().as_bytes() => {}
            Line::Record { key, due, value, .. } => {
                commit.put_encoded(Key::from_bytes(&key.0), value.0, due);
            }
            Line::Module { digest, wasm, signature } => {
                let upload = Upload { bytes: wasm.0, signature: signature.map(|base64| base64.0) };
                module_store.put(digest, upload).await?;
            }
            Line::ScefArchive { .. } | Line::End { .. } => break,
        }
        if reader.line_number.is_multiple_of(RECORDS_PER_COMMIT) {
            store.commit(std::mem::take(&mut commit)).await?;
        }
    }

    ensure!(digest == reader.hasher.into(), "{} changed while it was being read", path.display());
    commit.delete(import_marker(), Expect::Anything);
    Ok(store.commit(commit).await?)
}

/// Fails if an import into this store was begun and not finished.
pub async fn check_complete(store: &Store) -> Result<()> {
    ensure!(
        !store.contains(&import_marker()).await?,
        "an import into this store is unfinished; run it again"
    );
    Ok(())
}
