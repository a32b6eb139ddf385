//! Modules in files named by their digests, since sled does not keep large values safely.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use scef_policy::Digest;

use super::upload::{ModuleFile, Upload};

fn path(directory: &Path, digest: Digest, extension: &str) -> PathBuf {
    directory.join(format!("{}.{extension}", digest.hex()))
}

pub(super) fn put(
    directory: &Path,
    digest: Digest,
    Upload { bytes, signature }: Upload,
) -> io::Result<()> {
    fs::create_dir_all(directory)?;
    let module_path = path(directory, digest, "wasm");
    if !fs::read(&module_path).is_ok_and(|stored| stored == bytes) {
        write_durably(directory, &module_path, &bytes)?;
    }
    if let Some(signature) = signature {
        write_durably(directory, &path(directory, digest, "sig"), &signature)?;
    }
    Ok(())
}

pub(super) fn get(directory: &Path, digest: Digest) -> io::Result<Option<Upload>> {
    let read = |extension| match fs::read(path(directory, digest, extension)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        contents => contents.map(Bytes::from).map(Some),
    };
    let signature = read("sig")?;
    Ok(read("wasm")?.map(|bytes| Upload { bytes, signature }))
}

pub(super) fn list(directory: &Path) -> io::Result<Vec<ModuleFile>> {
    fs::create_dir_all(directory)?;
    let mut files = Vec::new();
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let name = entry.file_name();
        let stem = name.to_str().and_then(|name| name.strip_suffix(".wasm"));
        if let Some(digest) = stem.and_then(|stem| format!("sha256:{stem}").parse().ok()) {
            files.push(ModuleFile { digest, size: entry.metadata()?.len() });
        }
    }
    files.sort_by_key(|file| file.digest);
    Ok(files)
}

/// Writes a file in `directory` atomically, so that no loss of power leaves a part of it.
pub fn write_durably(directory: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(directory)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    File::open(directory)?.sync_all()
}
