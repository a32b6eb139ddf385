//! Rebuilds the crate when the consoles' files change.

fn main() {
    // `include_dir!` cannot tell cargo about a file that is new.
    println!("cargo::rerun-if-changed=console");
}
