//! Partners and their devices.

use scef_core::identity::PartnerId;
use scef_policy::Document;
use scef_policy::text::DurationText;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};

use super::members::Input;
use super::schema;

/// A partner and its SLA.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Partner {
    /// The partner's `scsAsId`.
    #[schema(value_type = schema::Name)]
    pub id: PartnerId,
    /// What the partner may do.
    #[schema(value_type = schema::Sla)]
    pub sla: Value,
}

impl From<&scef_control::Partner> for Partner {
    fn from(partner: &scef_control::Partner) -> Self {
        Self { id: partner.id.clone(), sla: json!(partner.sla) }
    }
}

/// A new partner needs `secret` and `sla`. For a partner that exists, what is left out is unchanged.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PartnerChange {
    /// The secret that the partner logs in with.
    pub secret: Option<String>,
    /// What the partner may do.
    #[schema(value_type = Option<schema::Sla>)]
    pub sla: Option<Input<Document>>,
    /// How long the old secret and its tokens stay valid.
    #[schema(value_type = Option<schema::Duration>)]
    pub overlap: Option<Input<DurationText>>,
}

/// Selects some of a partner's devices.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct DeviceQuery {
    /// Only the device with this name.
    #[param(value_type = Option<schema::DeviceName>)]
    pub name: Option<String>,
    /// Where the page starts, as in the `Link` header of the previous page.
    pub after: Option<String>,
}

/// A device as its partner sees it, and what only the operator may know of it.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct PartnerDevice {
    /// What the partner sees too.
    #[serde(flatten)]
    pub device: scef_sandbox::types::Device,
    /// The subscriber's IMSI.
    pub imsi: String,
    /// The serving node.
    #[schema(required)]
    pub node: Option<String>,
}
