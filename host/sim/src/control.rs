//! The HTTP API through which simulated devices are watched and told what to do.

use axum::Router;
use axum::extract::State;
use axum::routing::{get, post};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use http::StatusCode;
use scef_core::identity::{NodeName, UserId};
use scef_core::pfd::report::{FailureCode, Report};
use scef_core::radio;
use scef_web::body::Json;
use scef_web::openapi::DeviceName;
use scef_web::{Path, Problem};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::device::Power;
use crate::network::Network;
use crate::orders::{Order, OrderError};
use crate::pfdf::Pfdf;

/// The simulator's own routes.
///
/// - `GET /devices/{name}` shows a [`SimulatedDevice`], and `POST` gives the device an [`Order`].
/// - `POST /pfdf/{application}/failure` has the PFDF report that it cannot enforce an
///   application's PFDs.
pub fn routes(network: Network, pfdf: Pfdf) -> Router {
    let fail = async move |Path(application): Path<String>| {
        let status = pfdf.report(Report::new(&application, FailureCode::PartialFailure)).await;
        status.ok_or_else(|| Problem::not_found("the PFDF knows no SCEF that it can reach"))
    };
    Router::new()
        .route("/devices/{name}", get(show).post(order))
        .route("/pfdf/{application}/failure", post(fail))
        .with_state(network)
}

fn parse_user(name: &str) -> Result<UserId, Problem> {
    name.parse().map_err(Problem::malformed)
}

async fn show(
    State(network): State<Network>,
    Path(name): Path<String>,
) -> Result<axum::Json<SimulatedDevice>, Problem> {
    let unknown = || Problem::not_found("the simulated network has not heard of this device");
    SimulatedDevice::find(&network, &parse_user(&name)?).map(axum::Json).ok_or_else(unknown)
}

async fn order(
    State(network): State<Network>,
    Path(name): Path<String>,
    Json(order): Json<Order>,
) -> Result<axum::Json<SimulatedDevice>, Problem> {
    network.order(&parse_user(&name)?, order).await?;
    show(State(network), Path(name)).await
}

/// What the simulated network knows of a device, without its IMSI.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SimulatedDevice {
    /// The name that it was asked for by.
    #[schema(value_type = DeviceName)]
    pub device: String,
    /// Whether it is attached, and can be paged.
    pub state: RadioState,
    /// The MME or SGSN that it is attached through.
    #[schema(value_type = Option<String>, required)]
    pub node: Option<NodeName>,
    /// The MCC and MNC of the network that it is in. Its home is 00101.
    #[serde(default)]
    #[schema(required)]
    pub plmn: String,
    /// Its radio type, such as `nb-iot`.
    #[serde(default)]
    #[schema(required)]
    pub rat: String,
    /// Whether the HSS would authorize it for NIDD.
    pub authorized: bool,
    /// Whether its connection uses the Reliable Data Service.
    pub rds: bool,
    /// The number of device triggers that the SMS-SC has taken for it.
    pub triggers: u64,
    /// The number of its CP sets at the HSS.
    pub cp_sets_at_hss: usize,
    /// The number of its CP sets at its serving node.
    pub cp_sets_at_node: usize,
    /// Its latest downlinks, oldest first.
    #[schema(value_type = Vec<Base64>)]
    pub received: Vec<String>,
}

/// The state of a simulated device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RadioState {
    /// It has no PDN connection.
    Detached,
    /// It is attached, and takes downlinks.
    Awake,
    /// It is attached, and saving power.
    Asleep,
    /// It is attached, and out of coverage.
    Unreachable,
}

/// Bytes in base64.
#[derive(ToSchema)]
#[schema(content_encoding = "base64")]
#[expect(dead_code, reason = "it is only a schema")]
struct Base64(String);

impl SimulatedDevice {
    /// Returns `None` if the network has not heard of the device.
    pub fn find(network: &Network, user: &UserId) -> Option<Self> {
        let device = network.device(user)?;
        let now = network.shared.clock.now();
        let state = match device.power_at(now) {
            _ if device.node.is_none() => RadioState::Detached,
            Power::Awake => RadioState::Awake,
            Power::Asleep { .. } => RadioState::Asleep,
            Power::Unreachable => RadioState::Unreachable,
        };
        let in_date = device.authorized_until.is_none_or(|until| until > now);

        Some(Self {
            device: user.as_str().to_owned(),
            state,
            plmn: network.plmn_of(&device, device.node.as_ref()).0,
            rat: radio::name(device.whereabouts.rat_type).to_owned(),
            node: device.node,
            authorized: device.subscribed && in_date,
            rds: device.rds.is_some(),
            triggers: device.triggers,
            cp_sets_at_hss: device.patterns.len(),
            cp_sets_at_node: device.node_patterns.len(),
            received: device.received.iter().map(|data| BASE64_STANDARD.encode(data)).collect(),
        })
    }
}

impl From<OrderError> for Problem {
    fn from(error: OrderError) -> Self {
        match error {
            OrderError::Invalid(field, reason) => Self::invalid(field, reason),
            OrderError::NotAttached => Self::new(StatusCode::CONFLICT, "NOT_ATTACHED", error),
            OrderError::Full => Self::new(StatusCode::FORBIDDEN, "QUOTA_EXCEEDED", error),
            OrderError::Scef(_) => Self::new(StatusCode::CONFLICT, "REFUSED_BY_SCEF", error),
        }
    }
}
