//! Keeping a committed OpenAPI file equal to the document that the code generates.

use std::path::Path;
use std::{env, fs};

use utoipa::openapi::OpenApi;

/// Set this environment variable to `1` to have the tests write the files.
const WRITE: &str = "SCEF_WRITE_OPENAPI";

/// Compares the file at `path` with `document`, or writes it if `SCEF_WRITE_OPENAPI` is `1`.
///
/// The error says where they first differ, and how to write the file anew.
pub fn check_file(document: &OpenApi, path: &Path) -> Result<(), String> {
    let generated = to_yaml(document)?;
    let name = path.display();
    if env::var_os(WRITE).is_some_and(|value| value == "1") {
        return fs::write(path, generated).map_err(|error| format!("cannot write {name}: {error}"));
    }

    let committed = fs::read_to_string(path).unwrap_or_default();
    if committed == generated {
        return Ok(());
    }
    let pairs = committed.lines().zip(generated.lines());
    let line = 1 + pairs.take_while(|(old, new)| old == new).count();
    Err(format!(
        "{name} differs from the code at line {line}; write it anew with `{WRITE}=1 cargo test openapi`"
    ))
}

fn to_yaml(document: &OpenApi) -> Result<String, String> {
    let yaml = document.to_yaml().map_err(|error| error.to_string())?;
    let mut text =
        format!("# Generated from the code by `{WRITE}=1 cargo test openapi`. Do not edit.\n");
    for line in yaml.lines() {
        // utoipa gives unsigned integers these signed formats, which would halve their range.
        if !matches!(line.trim_start(), "format: int32" | "format: int64") {
            text.push_str(line);
            text.push('\n');
        }
    }
    Ok(text)
}
