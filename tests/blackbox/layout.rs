//! Each API is a slice of its own. Cargo keeps crates apart, and this does the same for folders.

use std::fs;
use std::path::{Path, PathBuf};

use scef_core::api::Api;

fn sources(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            found.extend(sources(&path));
        } else {
            found.push(path);
        }
    }
    found
}

/// The APIs whose folders in `core` or `t8` this code imports from.
fn apis_used_by(code: &str) -> Vec<&'static str> {
    let lines: Vec<_> = code.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let is_used = |api: &&str| {
        let paths = ["crate", "scef_core"].map(|root| format!("{root}::{api}"));
        lines.iter().any(|line| paths.iter().any(|path| line.contains(path)))
    };
    Api::ALL.iter().map(|api| api.name()).filter(is_used).collect()
}

#[test]
fn an_api_is_used_only_by_its_own_folders_and_by_the_list_of_apis() {
    let host = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let mut own_uses = 0;
    let mut strays = Vec::new();
    for name in ["core", "engine", "store", "t8", "web"] {
        let root = host.join(name).join("src");
        for file in sources(&root) {
            let path = file.strip_prefix(&root).unwrap();
            if path.starts_with("tests") || (name == "t8" && path == Path::new("lib.rs")) {
                continue;
            }
            for api in apis_used_by(&fs::read_to_string(&file).unwrap()) {
                if path.starts_with(api) {
                    own_uses += 1;
                } else {
                    strays.push(format!("{name}/src/{} uses {api}", path.display()));
                }
            }
        }
    }
    assert_ne!(own_uses, 0, "the search finds nothing at all");
    assert_eq!(strays, [""; 0]);
}
