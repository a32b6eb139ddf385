//! The file with the first admin token.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use scef_control::access::TokenHash;
use scef_tls::Watched;

/// Reads the token, without the white space around it.
pub fn read(path: &Path) -> Result<String> {
    let token = crate::text::read(path)?.trim().to_owned();
    let usable = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
    ensure!(
        usable,
        "{} must hold one token of printable ASCII; delete it to have one made",
        path.display()
    );
    Ok(token)
}

/// Follows the hash of the token as the file changes. It first creates the file if that is absent.
pub(crate) fn watch(path: &Path) -> Result<Watched<TokenHash>> {
    if !path.exists() {
        create(path)
            .with_context(|| format!("admin.token_file: cannot write {}", path.display()))?;
    }
    let path = path.to_owned();
    Ok(Watched::new("admin.token_file", vec![path.clone()], move || {
        let token = read(&path).map_err(|error| format!("{error:#}"))?;
        if token.len() < 20 {
            tracing::warn!("the token in admin.token_file is short enough to be guessed");
        }
        Ok(TokenHash::of(&token))
    })?)
}

/// Writes a random token to a new file that only its owner may read. If several hosts start
/// together, one creates the file and all use it.
fn create(path: &Path) -> std::io::Result<()> {
    let directory =
        path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    fs::create_dir_all(directory)?;
    let file = tempfile::NamedTempFile::new_in(directory)?;
    fs::write(&file, hex::encode(rand::random::<[u8; 32]>()) + "\n")?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Ok(_) => tracing::info!(path = %path.display(), "made an admin token"),
        Err(_) if path.exists() => {}
        Err(failure) => return Err(failure.error),
    }
    Ok(())
}
