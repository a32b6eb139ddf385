//! The HTTP code that every listener and client shares: HTTP/1.1 and HTTP/2 on hyper, bounded
//! bodies, an id for each request, and errors as ProblemDetails.
//!
//! To serve, build an axum router whose handlers use [`body`], [`Path`] and [`Query`] and fail with
//! a [`Problem`]. Wrap it with [`observed`], and give it to a [`Server`]. To call another server,
//! use a [`Client`], whose [`Guard`] decides which addresses it may connect to.

#![warn(missing_docs)]

pub mod body;
mod client;
mod client_address;
mod connection;
mod guard;
mod id;
mod observe;
pub mod openapi;
pub mod paging;
mod params;
mod problem;
mod server;
pub mod streaming;
#[cfg(test)]
mod tests;
mod unread;
pub mod unsent;
#[cfg(test)]
mod unsent_tests;

pub use client::{Client, ClientError, WhenBusy, retry_after};
pub use client_address::ClientAddress;
pub use guard::Guard;
pub use id::{REQUEST_ID, request_id, with_request_id};
pub use observe::{RouteLabels, observed, with_fallbacks};
pub use params::{Path, Query, bearer};
pub use problem::Problem;
pub use server::{Server, ServerOptions, listen};
