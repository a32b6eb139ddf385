//! The T8 APIs of 3GPP TS 29.122: wire types, routes and notifications.

mod access;
mod cp;
mod features;
mod gate;
mod idempotency;
mod links;
mod members;
mod nidd;
mod notify;
mod oauth;
mod pfd;
mod problems;
mod query;
mod wire;

use axum::Router;
use scef_engine::Engine;
use scef_web::Guard;

pub use gate::Gate;
pub use links::Links;
pub use nidd::status_name;
pub use notify::{HeldElsewhere, HttpNotifier, SocketAddress, Sockets, undelivered};
pub use oauth::token_route;
pub use problems::problem;

/// What the routes serve.
#[derive(Clone)]
pub struct Api {
    pub engine: Engine,
    pub gate: Gate,
    pub links: Links,
    /// Judges notification destinations.
    pub guard: Guard,
    pub sockets: Sockets,
}

impl Api {
    pub fn routes(self) -> Router {
        nidd::routes()
            .merge(pfd::routes())
            .merge(cp::routes())
            .merge(notify::routes())
            .with_state(self)
    }
}
