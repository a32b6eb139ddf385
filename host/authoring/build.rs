//! Rebuilds the crate when the folders that the library embeds change.

fn main() {
    // `include_dir!` cannot tell cargo about a file that is new.
    for folder in ["../../wit", "../../plugins/sdk/src", "../../plugins/lenient/src"] {
        println!("cargo::rerun-if-changed={folder}");
    }
}
