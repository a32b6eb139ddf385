//! A policy's project folder. The SDK and the WIT come from this program, so that a project needs
//! no checkout and always matches the host that builds it.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use include_dir::{Dir, include_dir};

/// The built component, in the project's folder.
pub const COMPONENT: &str = "policy.wasm";
pub const CASES: &str = "cases.toml";

/// What this program keeps in a project, and writes again for each build.
pub const SUPPORT: &str = ".scef";

/// The name and text of each file in a folder of the repository.
macro_rules! files {
    ($folder:literal: $($name:literal),+) => {
        &[$(($name, include_str!(concat!("../../../", $folder, "/", $name)))),+]
    };
}

type Files = &'static [(&'static str, &'static str)];

static WIT: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../wit");
static SDK: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../plugins/sdk/src");
static LENIENT: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../plugins/lenient/src");

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Language {
    Rust,
    Javascript,
    Python,
}

impl Language {
    pub fn of(project: &Path) -> Result<Self> {
        let marks = [
            ("Cargo.toml", Self::Rust),
            ("package.json", Self::Javascript),
            ("policy.py", Self::Python),
        ];
        match marks.into_iter().find(|(file, _)| project.join(file).exists()) {
            Some((_, language)) => Ok(language),
            None => bail!(
                "{} has no Cargo.toml, package.json or policy.py; start a project with `scef policy new`",
                project.display()
            ),
        }
    }

    fn template(self) -> Files {
        match self {
            Self::Rust => files!("templates/rust": "Cargo.toml", "src/lib.rs"),
            Self::Javascript => {
                files!("templates/javascript": "package.json", "policy.js", "world.wit")
            }
            Self::Python => {
                files!("templates/python": "policy.py", "requirements.txt", "world.wit")
            }
        }
    }
}

pub fn create(project: &Path, language: Language) -> Result<()> {
    let ignored = format!("/{SUPPORT}\n/{COMPONENT}\n/target\n/node_modules\n__pycache__\n");
    let common: Files = files!("templates": "cases.toml");
    let all = [language.template(), common, &[(".gitignore", &ignored)]].concat();
    // Nothing of the author's is ever overwritten.
    for (name, _) in &all {
        ensure!(!project.join(name).exists(), "{} exists already", project.join(name).display());
    }
    write(project, &all)?;
    write_support_files(project, language)
}

pub fn write_support_files(project: &Path, language: Language) -> Result<()> {
    let support = project.join(SUPPORT);
    copy(&support.join("wit"), &WIT)?;
    if let Language::Rust = language {
        let crates = support.join("plugins");
        write(&crates, files!("plugins": "lenient/Cargo.toml", "sdk/Cargo.toml"))?;
        copy(&crates.join("lenient/src"), &LENIENT)?;
        return copy(&crates.join("sdk/src"), &SDK);
    }
    write(&support.join("world"), &[("world.wit", &read_text(&project.join("world.wit"))?)])?;
    copy(&support.join("world/deps/policy"), &WIT)?;
    match language {
        Language::Javascript => write(&support, files!("templates/javascript": "build.mjs")),
        _ => Ok(()),
    }
}

fn write(folder: &Path, files: &[(&str, &str)]) -> Result<()> {
    files.iter().try_for_each(|(name, text)| update(&folder.join(name), text.as_bytes()))
}

fn copy(folder: &Path, source: &Dir<'_>) -> Result<()> {
    source.files().try_for_each(|it| update(&folder.join(it.path()), it.contents()))?;
    source.dirs().try_for_each(|it| copy(folder, it))
}

/// A file that is right is left alone, or cargo would build it again.
fn update(path: &Path, content: &[u8]) -> Result<()> {
    if fs::read(path).is_ok_and(|present| present == content) {
        return Ok(());
    }
    (path.parent().map_or(Ok(()), fs::create_dir_all))
        .and_then(|()| fs::write(path, content))
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Reads a text file in any encoding that an editor may have saved it in.
fn read_text(path: &Path) -> Result<String> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = scef_lenient::decode(&bytes).with_context(|| path.display().to_string())?;
    Ok(text.into_owned())
}
