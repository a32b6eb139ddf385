//! Domain types and the procedures of 3GPP TS 23.682, with no I/O and no clock.
//!
//! A procedure is a plain function of a subject (such as a [`nidd::device::Device`]), an event and a
//! [`transaction::Transaction`]. The transaction supplies the time and the policies' answers, and
//! collects what must be stored and sent. The engine commits all of that in one write, or none of it.
//!
//! Each API has a folder: [`nidd`], [`pfd`] and [`cp`]. It holds the API's subjects, their actions,
//! the events that partners are notified of, and the ports to the network. The folders do not use
//! each other, and the common modules use none of them.
//!
//! Start with [`transaction`], and then [`nidd::mobile_terminated`].

#![warn(missing_docs)]

pub mod cp;
pub mod nidd;
pub mod pfd;

pub mod accounting;
pub mod api;
pub mod claim;
pub mod duplicates;
pub mod format;
pub mod id;
pub mod identity;
pub mod immutable;
pub mod lease;
pub mod meter;
pub mod mirror;
pub mod network;
pub mod notification;
pub mod outbox;
pub mod pieces;
pub mod pointer;
pub mod policy;
pub mod radio;
pub mod receipt;
pub mod refusal;
mod retry;
pub mod settings;
pub mod time;
pub mod transaction;

#[cfg(test)]
mod tests;

/// Records leave out what is empty, which halves both their size and the time to read them.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
