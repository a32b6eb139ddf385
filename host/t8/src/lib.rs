//! The T8 APIs of 3GPP TS 29.122.
//!
//! Each API is one folder: [`nidd`], [`pfd`] and [`cp`]. The folders do not use each other. What
//! they share is in `common`: tokens, problems, idempotency keys and notifications. Each has:
//!
//! - `routes`, the HTTP handlers;
//! - `requests`, the JSON that partners send, and `bodies`, the JSON that they receive;
//! - `links`, the addresses of its resources;
//! - `service`, which runs the procedures of `scef_core` on the engine.
//!
//! [`Apis`] is the list of them. Start with `nidd/routes/deliveries.rs` to follow a downlink.

#![warn(missing_docs)]

mod common;
pub mod cp;
pub mod nidd;
pub mod pfd;

use std::sync::Arc;

use scef_core::api::Procedure;
use scef_core::cp::network::CpNetwork;
use scef_core::identity::PartnerId;
use scef_core::nidd::network::NiddNetwork;
use scef_core::pfd::network::PfdNetwork;
use scef_engine::{Engine, Error};
use scef_store::StoreError;

use self::common::api::Api;
pub use self::common::authentication::Authenticator;
pub use self::common::idempotency::idempotency_key;
pub use self::common::links::Links;
use self::common::notify;
pub use self::common::notify::{HeldElsewhere, HttpNotifier, undelivered};
pub use self::common::oauth::token_route;
pub use self::common::problems::problem;
pub use self::common::routes::{Frontend, Routes};
pub use self::common::sockets::{SocketAddress, Sockets};
pub use self::common::tag_usage;
use self::cp::Cp;
use self::nidd::{Nidd, OtherHosts};
use self::pfd::Pfd;

/// Each API's way to the outside: real protocols for a host, and the simulator for a sandbox.
pub struct Networks {
    /// The HSS, the serving nodes and the SMS-SC.
    pub nidd: Arc<dyn NiddNetwork>,
    /// The PFDF.
    pub pfd: Arc<dyn PfdNetwork>,
    /// The HSS.
    pub cp: Arc<dyn CpNetwork>,
    /// The other hosts on the same store, if it is shared.
    pub other_hosts: Option<Arc<dyn OtherHosts>>,
}

/// The names of the optional members in each API's requests.
const OPTIONAL_MEMBERS: &[&[&str]] =
    &[nidd::OPTIONAL_MEMBERS, pfd::OPTIONAL_MEMBERS, cp::OPTIONAL_MEMBERS];

/// All the APIs, on one engine. It is cheap to clone.
#[derive(Clone)]
pub struct Apis {
    /// The engine that they run on.
    pub engine: Engine,
    /// Non-IP Data Delivery.
    pub nidd: Nidd,
    /// PFD management.
    pub pfd: Pfd,
    /// CP parameter provisioning.
    pub cp: Cp,
}

impl Apis {
    /// Registers every API with a new engine, whose timers must not have started.
    pub fn new(engine: Engine, networks: Networks) -> Self {
        Self {
            nidd: Nidd::register(&engine, networks.nidd, networks.other_hosts),
            pfd: Pfd::register(&engine, networks.pfd),
            cp: Cp::register(&engine, networks.cp),
            engine,
        }
    }

    fn all(&self) -> Vec<Arc<dyn Api>> {
        vec![Arc::new(self.pfd.clone()), Arc::new(self.nidd.clone()), Arc::new(self.cp.clone())]
    }

    /// Every API's routes, and those for managing notifications.
    pub fn routes(&self, frontend: Frontend) -> Routes {
        let mut routes = Routes::new(self.engine.clone(), frontend);
        let apis = self.all();
        for api in &apis {
            api.add_routes(&mut routes);
        }
        // Policies know no class for these routes, and they are most like managing a configuration.
        notify::add_routes(&mut routes, apis.into(), Procedure::NiddConfiguration);
        tag_usage::add_route(&mut routes, Procedure::NiddConfiguration);
        routes
    }

    /// Ends everything that a partner has made, without asking the policies.
    pub async fn withdraw_partner(&self, partner: &PartnerId) -> Result<(), StoreError> {
        for api in self.all() {
            api.withdraw_partner(partner).await.map_err(|error| match error {
                Error::Store(error) => error,
                Error::Refused(_) => StoreError::Io("a resource could not be ended".to_owned()),
            })?;
        }
        self.engine.forget_partner(partner).await
    }
}
