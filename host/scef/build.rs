fn main() {
    // `include_dir!` cannot tell cargo about a file that is new.
    for folder in ["console", "../../wit", "../../plugins/sdk/src", "../../plugins/lenient/src"] {
        println!("cargo::rerun-if-changed={folder}");
    }
}
