//! A policy's project folder. The SDK and the WIT come from this program, so that a project needs
//! no checkout and always matches the host that builds it.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use include_dir::{Dir, include_dir};

/// The name of the built component, in the project's folder.
pub const COMPONENT: &str = "policy.wasm";
/// The name of the file of test cases, in the project's folder.
pub const CASES: &str = "cases.toml";

/// The folder in a project that holds the SDK and the WIT. Each build brings it up to date.
pub const SUPPORT: &str = ".scef";

/// Embeds files from a folder of the repository, as pairs of name and text.
macro_rules! files {
    ($folder:literal: $($name:literal),+) => {
        &[$(($name, include_str!(concat!("../../../", $folder, "/", $name)))),+]
    };
}

type Files = &'static [(&'static str, &'static str)];

static WIT: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../wit");
static SDK: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../plugins/sdk/src");
static LENIENT: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../plugins/lenient/src");

/// A language that a policy can be written in.
#[derive(Clone, Copy, clap::ValueEnum)]
#[expect(missing_docs, reason = "clap would show the variants' comments in the help text")]
pub enum Language {
    Rust,
    Javascript,
    Python,
}

impl Language {
    /// Detects a project's language from the files in its folder.
    pub fn of(project: &Path) -> Result<Self> {
        let markers = [
            ("Cargo.toml", Self::Rust),
            ("package.json", Self::Javascript),
            ("policy.py", Self::Python),
        ];
        match markers.into_iter().find(|(file, _)| project.join(file).exists()) {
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

/// Creates a project from the language's template. It fails if that would overwrite a file.
pub fn create(project: &Path, language: Language) -> Result<()> {
    let ignored = format!("/{SUPPORT}\n/{COMPONENT}\n/target\n/node_modules\n__pycache__\n");
    let common: Files = files!("templates": "cases.toml");
    let all = [language.template(), common, &[(".gitignore", &ignored)]].concat();
    for (name, _) in &all {
        ensure!(!project.join(name).exists(), "{} exists already", project.join(name).display());
    }
    write_all(project, &all)?;
    write_support_files(project, language)
}

/// Brings the project's [`SUPPORT`] folder up to date.
pub(crate) fn write_support_files(project: &Path, language: Language) -> Result<()> {
    let support = project.join(SUPPORT);
    copy_all(&support.join("wit"), &WIT)?;
    if let Language::Rust = language {
        let crates = support.join("plugins");
        write_all(&crates, files!("plugins": "lenient/Cargo.toml", "sdk/Cargo.toml"))?;
        copy_all(&crates.join("lenient/src"), &LENIENT)?;
        return copy_all(&crates.join("sdk/src"), &SDK);
    }
    write_all(&support.join("world"), &[("world.wit", &read_text(&project.join("world.wit"))?)])?;
    copy_all(&support.join("world/deps/policy"), &WIT)?;
    match language {
        Language::Javascript => write_all(&support, files!("templates/javascript": "build.mjs")),
        _ => Ok(()),
    }
}

fn write_all(folder: &Path, files: &[(&str, &str)]) -> Result<()> {
    files.iter().try_for_each(|(name, text)| write_if_changed(&folder.join(name), text.as_bytes()))
}

fn copy_all(folder: &Path, source: &Dir<'_>) -> Result<()> {
    for file in source.files() {
        write_if_changed(&folder.join(file.path()), file.contents())?;
    }
    source.dirs().try_for_each(|directory| copy_all(folder, directory))
}

/// Leaves a file alone if it already has this content, so that cargo does not build it again.
fn write_if_changed(path: &Path, content: &[u8]) -> Result<()> {
    if fs::read(path).is_ok_and(|present| present == content) {
        return Ok(());
    }
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, content))
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Reads a text file in any encoding that an editor may have saved it in.
fn read_text(path: &Path) -> Result<String> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = scef_lenient::decode(&bytes).with_context(|| path.display().to_string())?;
    Ok(text.into_owned())
}
