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

/// Records to a commit.
const BATCH: u64 = 1024;

/// It is there for as long as the store is only partly filled, and holds the archive's digest.
fn unfinished() -> Key {
    Key::new(Table::Meta).text("importing")
}

struct Lines {
    file: BufReader<File>,
    number: u64,
    sum: Sha256,
}

impl Lines {
    fn open(path: &Path) -> Result<Self> {
        let mut lines =
            Self { file: BufReader::new(File::open(path)?), number: 0, sum: Sha256::new() };
        let Ok(Line::ScefArchive { version, format }) = lines.next() else {
            bail!("it is not an archive that `scef backup` or `scef export` made");
        };
        ensure!(version <= VERSION, "it is an archive of version {version}; upgrade scef");
        ensure!(format <= FORMAT, StoreError::NewerFormat(format));
        Ok(lines)
    }

    fn next(&mut self) -> Result<Line> {
        let mut text = Vec::new();
        self.file.read_until(b'\n', &mut text)?;
        self.number += 1;
        ensure!(text.ends_with(b"\n"), "it is cut short at line {}", self.number);
        let line =
            serde_json::from_slice(&text).with_context(|| format!("line {}", self.number))?;
        if !matches!(line, Line::End { .. }) {
            self.sum.update(&text);
        }
        Ok(line)
    }
}

/// Reads it all, and changes nothing.
pub fn verify(path: &Path) -> Result<(Contents, Digest)> {
    let read = || {
        let (mut lines, mut contents) = (Lines::open(path)?, Contents::default());
        loop {
            match lines.next()? {
                Line::Record { key, .. }
                    if Key::from_bytes(&key.0).table().is_some_and(Table::is_portable) =>
                {
                    contents.records += 1;
                }
                Line::Module { digest, wasm, .. } if Digest::of(&wasm.0) == digest => {
                    contents.modules += 1
                }
                Line::End { digest } => {
                    let whole = digest == lines.sum.into() && lines.file.fill_buf()?.is_empty();
                    ensure!(whole, "it has been changed since it was made");
                    return Ok((contents, digest));
                }
                _ => bail!("line {} is damaged, or from a newer version", lines.number),
            }
        }
    };
    read().with_context(|| path.display().to_string())
}

/// `digest` is from [`verify`]. An import that was cut short is finished by running it again.
pub async fn import(
    path: &Path,
    digest: Digest,
    store: &Store,
    module_store: &ModuleStore,
) -> Result<()> {
    match store.get::<Digest>(&unfinished()).await? {
        Some(begun) => ensure!(begun.value == digest, "the store holds part of another archive"),
        None => ensure!(
            !store.contains(&Key::new(Table::Meta).text("chain")).await?,
            "the store is in use; an archive goes only into an empty data_dir or database"
        ),
    }
    // No host has started on this store, so none needs an older format.
    store.raise_format().await?;
    store.put(unfinished(), &digest, None).await?;
    let (mut lines, mut commit) = (Lines::open(path)?, Commit::default());
    loop {
        match lines.next()? {
            Line::Record { key, .. } if key.0 == Key::format().as_bytes() => {}
            Line::Record { key, due, value, .. } => {
                commit.put_encoded(Key::from_bytes(&key.0), value.0, due);
            }
            Line::Module { digest, wasm, signature } => {
                module_store
                    .put(digest, Upload { bytes: wasm.0, signature: signature.map(|it| it.0) })
                    .await?;
            }
            Line::ScefArchive { .. } | Line::End { .. } => break,
        }
        if lines.number.is_multiple_of(BATCH) {
            store.commit(std::mem::take(&mut commit)).await?;
        }
    }
    ensure!(digest == lines.sum.into(), "{} changed while it was being read", path.display());
    commit.delete(unfinished(), Expect::Anything);
    Ok(store.commit(commit).await?)
}

pub async fn check_complete(store: &Store) -> Result<()> {
    ensure!(
        !store.contains(&unfinished()).await?,
        "an import into this store is unfinished; run it again"
    );
    Ok(())
}
