//! What all the APIs share. Nothing here names one of them.

pub(crate) mod api;
pub(crate) mod authentication;
pub(crate) mod call;
pub(crate) mod features;
pub(crate) mod idempotency;
pub(crate) mod links;
pub(crate) mod members;
pub(crate) mod notify;
pub(crate) mod oauth;
pub(crate) mod problems;
pub(crate) mod query;
pub(crate) mod routes;
pub(crate) mod sockets;
pub mod tag_usage;
pub(crate) mod wire;
