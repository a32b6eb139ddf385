//! Checks that several parts of an SLA share.

use scef_sdk::Flaw;

/// Reports `message` at `path`, unless the condition holds.
pub fn require(condition: bool, path: &str, message: &str) -> Result<(), Flaw> {
    if condition { Ok(()) } else { Err(Flaw::new(path, message)) }
}

/// Checks the name of a limit or a pool, or a tag.
pub fn check_label(label: &str, path: &str) -> Result<(), Flaw> {
    let is_valid = (1..=64).contains(&label.len()) && !label.contains(char::is_control);
    require(is_valid && !label.trim().is_empty(), path, "must be 1 to 64 bytes on one line")
}
