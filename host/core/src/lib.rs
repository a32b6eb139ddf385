//! Domain types and the procedures of 3GPP TS 23.682, with no I/O, no async and no clock.
//!
//! A procedure is a function of some state (usually a [`device::Device`]), an event and a
//! [`step::Step`]. The step supplies the time and the policies' answers, and collects what must be
//! stored and sent. Whoever drives the procedures commits all of that in one write, or none of it.

pub mod accounting;
pub mod cp;
pub mod device;
mod errand;
pub mod fixed;
pub mod format;
pub mod id;
pub mod identity;
pub mod meter;
pub mod mirror;
pub mod network;
pub mod nidd;
pub mod notification;
pub mod outbox;
pub mod pfd;
pub mod pieces;
pub mod pointer;
pub mod policy;
pub mod receipt;
pub mod refusal;
pub mod repeats;
pub mod settings;
pub mod step;
pub mod time;

#[cfg(test)]
mod tests;

/// Records leave out what is empty, which halves both their size and the time to read them.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
