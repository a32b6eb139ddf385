//! `scef backup`, `export` and `import`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use scef_admin::archive::{self, Contents};
use scef_server::config::Config;
use scef_server::storage::Storage;

use super::arguments::ConfigFile;
use super::connection::Connection;
use super::output;

#[derive(clap::Args)]
pub(super) struct BackupArguments {
    /// The archive to write
    file: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
pub(super) struct OfflineArguments {
    /// The archive
    file: PathBuf,
    #[command(flatten)]
    configuration: ConfigFile,
}

pub(super) async fn backup(BackupArguments { file, connection }: BackupArguments) -> Result<()> {
    let archive = connection.client()?.backup().await?;
    let contents = save(&file, archive).await?;
    connection.print(&contents, summary("Wrote", contents))
}

pub(super) async fn export(
    OfflineArguments { file, configuration }: OfflineArguments,
) -> Result<()> {
    let config = Config::load(&configuration.config)?;
    ensure!(
        config.store.postgres.is_some() || config.data_dir.exists(),
        "data_dir: there is no {}",
        config.data_dir.display()
    );

    let storage = Storage::open(&config).await?;
    archive::check_complete(&storage.store).await?;
    let archive = archive::export(&storage.store, storage.module_store.clone()).await?;
    let saved = save(&file, archive).await;
    storage.store.close().await;
    output::print(summary("Wrote", saved?))
}

pub(super) async fn import(
    OfflineArguments { file, configuration }: OfflineArguments,
) -> Result<()> {
    let config = Config::load(&configuration.config)?;
    let (contents, digest) = archive::verify(&file)?;

    let storage = Storage::open(&config).await?;
    let imported = archive::import(&file, digest, &storage.store, &storage.module_store).await;
    storage.store.close().await;
    imported.and_then(|()| output::print(summary("Imported", contents)))
}

/// Writes an archive to a file that only its owner may read. The file appears at `path` only once
/// it has been read back and verified.
async fn save(path: &Path, archive: impl Stream<Item = Result<Bytes>>) -> Result<Contents> {
    let cannot_write = || format!("cannot write {}", path.display());
    ensure!(!path.exists() || path.is_file(), "{} is not a file", path.display());
    let directory = std::path::absolute(path)?.with_file_name("");
    let mut file = tempfile::NamedTempFile::new_in(&directory).with_context(cannot_write)?;

    let mut archive = std::pin::pin!(archive);
    while let Some(bytes) = archive.try_next().await.context("the archive was cut short")? {
        file.write_all(&bytes).with_context(cannot_write)?;
    }
    file.as_file().sync_all().with_context(cannot_write)?;

    let (contents, _) = archive::verify(file.path())?;
    file.persist(path).with_context(cannot_write)?;
    std::fs::File::open(directory)?.sync_all()?;
    Ok(contents)
}

fn summary(verb: &str, Contents { records, modules }: Contents) -> String {
    format!("{verb} {records} records and {modules} modules.")
}
