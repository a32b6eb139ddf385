//! Partners and their devices.

use scef_core::identity::PartnerId;
use scef_policy::Document;
use scef_policy::text::DurationText;
use serde::{Deserialize, Deserializer, Serialize};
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
    /// Where its threshold alerts are posted. It is absent if the partner has no address.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub alerts: Option<String>,
}

impl From<&scef_control::Partner> for Partner {
    fn from(partner: &scef_control::Partner) -> Self {
        Self { id: partner.id.clone(), sla: json!(partner.sla), alerts: partner.alerts.clone() }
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
    /// The URL that its threshold alerts are posted to, with the rules of a callback's. `null` removes it.
    #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, max_length = 2048)]
    pub alerts: Option<Option<String>>,
}

/// Tells a member that is `null` from one that is left out.
fn present<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(from).map(Some)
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
