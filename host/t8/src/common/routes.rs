//! Collecting the APIs' routes, each with what its requests need to know about it.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;

use axum::Router;
use axum::routing::MethodRouter;
use scef_core::api::Procedure;
use scef_engine::Engine;
use scef_web::{Guard, RouteLabels};

use super::authentication::Authenticator;
use super::features::Features;
use super::links::Links;
use super::sockets::Sockets;

/// What every route needs from the listener that serves it.
pub struct Frontend {
    /// Says which partner a token belongs to.
    pub authenticator: Authenticator,
    /// Makes the addresses of resources.
    pub links: Links,
    /// Says which notification destinations are allowed.
    pub guard: Guard,
    /// The WebSockets that partners have open.
    pub sockets: Sockets,
}

/// What a route does, as far as it matters before its handler runs.
#[derive(Clone, Copy)]
pub(crate) enum RouteKind {
    /// An operation of TS 29.122.
    Standard {
        /// Its class, in metrics and under overload.
        procedure: Procedure,
        /// Its API's features, which the answer to an unknown query parameter lists.
        features: Features,
        /// The query parameters that a DELETE may have. No other write may have any.
        delete_parameters: &'static [&'static str],
    },
    /// One of our own routes, which TS 29.122 does not have.
    Extension {
        /// The class whose rank it takes under overload.
        ranks_as: Procedure,
    },
}

impl RouteKind {
    /// An operation of TS 29.122 whose writes have no query parameters.
    pub(crate) const fn standard(procedure: Procedure, features: Features) -> Self {
        Self::Standard { procedure, features, delete_parameters: &[] }
    }
}

/// The state of one route, which [`Call`](super::call::Call) is made from. `A` is its API.
pub(crate) struct Route<A> {
    pub api: A,
    pub context: RouteContext,
}

/// The part of a [`Route`] that is the same type for every API.
pub(crate) struct RouteContext {
    pub engine: Engine,
    pub frontend: Arc<Frontend>,
    pub kind: RouteKind,
}

/// The T8 routes of one listener.
pub struct Routes {
    /// The routes themselves.
    pub router: Router,
    /// The procedure of each, for metrics.
    pub labels: RouteLabels,
    /// The first segments of their paths, such as `3gpp-nidd`.
    pub prefixes: BTreeSet<String>,
    engine: Engine,
    frontend: Arc<Frontend>,
}

impl Routes {
    pub(crate) fn new(engine: Engine, frontend: Frontend) -> Self {
        let frontend = Arc::new(frontend);
        Self {
            router: Router::new(),
            labels: RouteLabels::new(),
            prefixes: BTreeSet::new(),
            engine,
            frontend,
        }
    }

    /// Adds a route whose handlers take a `Call<A>`, and are given `api` in it.
    pub(crate) fn add<A: Clone + Send + Sync + 'static>(
        &mut self,
        api: &A,
        path: &str,
        kind: RouteKind,
        handlers: MethodRouter<Arc<Route<A>>>,
    ) {
        if let RouteKind::Standard { procedure, .. } = kind {
            self.labels.insert(path.to_owned(), procedure.name());
        }
        self.prefixes.extend(path.split('/').nth(1).map(str::to_owned));

        let context =
            RouteContext { engine: self.engine.clone(), frontend: self.frontend.clone(), kind };
        let route = Arc::new(Route { api: api.clone(), context });
        self.router = mem::take(&mut self.router).route(path, handlers.with_state(route));
    }
}
