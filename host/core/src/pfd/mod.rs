//! PFD management via the SCEF (TS 23.682 clause 5.14.1, TS 29.122 clause 4.4.10).

mod catalogue;
mod description;
pub mod event;
pub mod filter;
pub mod management;
pub mod network;
mod pieces;
pub mod report;
mod subject;

pub use catalogue::{Catalogue, Claim, PfdTransaction, Repair};
pub use description::{Application, ApplicationChange, PfdPatch, Pfds};

pub use crate::policy::pfd::Pfd;
