//! Building a project's component with its language's own tools.

use std::ffi::OsString;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use wit_component::ComponentEncoder;

use super::project::{self, COMPONENT, Language};

const TARGET: &str = "wasm32-unknown-unknown";

/// Builds the project in this folder, and returns the path of its component.
pub fn build(project: &Path) -> Result<PathBuf> {
    let language = Language::of(project)?;
    project::write_support_files(project, language)?;

    // After a failed build there must be no older component to upload by mistake.
    let component = project.join(COMPONENT);
    drop(fs::remove_file(&component));

    match language {
        Language::Rust => fs::write(&component, build_rust(project)?)?,
        Language::Javascript => {
            const NODE: &str = "install Node.js 20 or later, with npm";
            if !project.join("node_modules/@bytecodealliance/componentize-js").exists() {
                run(project, "npm", "install --no-audit --no-fund", NODE)?;
            }
            run(project, "node", ".scef/build.mjs", NODE)?;
        }
        Language::Python => {
            let arguments =
                format!("-d .scef/world -w plugin componentize --stub-wasi policy -o {COMPONENT}");
            run(project, "componentize-py", &arguments, "run `pip install -r requirements.txt`")?;
        }
    }
    Ok(component)
}

fn build_rust(project: &Path) -> Result<Vec<u8>> {
    const RUSTUP: &str = "install Rust with rustup";
    let tool =
        |variable, default: &str| std::env::var_os(variable).unwrap_or_else(|| default.into());

    let arguments = format!("--print target-libdir --target {TARGET}");
    let library = run(project, tool("RUSTC", "rustc"), &arguments, RUSTUP)?;
    ensure!(
        Path::new(library.trim()).exists()
            || std::env::var_os("CARGO_UNSTABLE_BUILD_STD").is_some(),
        "Rust's {TARGET} target is not installed; run `rustup target add {TARGET}`"
    );

    // A small stack makes a fresh instance cheap.
    let arguments = format!(
        "rustc --lib --release --target {TARGET} --message-format json-render-diagnostics -- -Clink-arg=-zstack-size=65536"
    );
    let messages = run(project, tool("CARGO", "cargo"), &arguments, RUSTUP)?;

    let path = messages
        .lines()
        .rev()
        .find_map(wasm_artifact)
        .context("cargo made no .wasm file; give [lib] the crate-type \"cdylib\"")?;
    let module = fs::read(path)?;
    ComponentEncoder::default().validate(true).module(&module)?.encode()
}

/// Returns the `.wasm` file that one of cargo's JSON messages names, if it names any.
fn wasm_artifact(line: &str) -> Option<PathBuf> {
    let message: Value = serde_json::from_str(line).ok()?;
    let mut files = message.get("filenames")?.as_array()?.iter().filter_map(Value::as_str);
    files.find(|file| file.ends_with(".wasm")).map(PathBuf::from)
}

/// Runs a tool in the project's folder and returns its standard output. Its standard error goes
/// straight to the author. `remedy` says how to install the tool if it is missing.
fn run(project: &Path, tool: impl Into<OsString>, arguments: &str, remedy: &str) -> Result<String> {
    let tool = tool.into();
    let mut command = Command::new(&tool);
    command.args(arguments.split(' ')).current_dir(project).stderr(Stdio::inherit());
    let output = match command.output() {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!("`{}` is not on the PATH; {remedy}", tool.display())
        }
        output => output.with_context(|| format!("cannot run `{}`", tool.display()))?,
    };
    ensure!(output.status.success(), "`{}` failed", tool.display());
    Ok(String::from_utf8_lossy(&output.stdout).into())
}
