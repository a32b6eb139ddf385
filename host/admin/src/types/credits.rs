//! Top-ups and resets.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::schema;

/// Raises a limit until its period ends, or for one window.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TopUp {
    /// Any name of the device. Leave it out for a partner's or a pool's limit.
    #[schema(value_type = Option<schema::DeviceName>)]
    pub device: Option<String>,
    /// The subscriber that is meant, if several are configured under the device's name.
    pub imsi: Option<String>,
    /// The `name` or the `reference` of the limit, as in its balance.
    pub limit: String,
    /// How much to add, in the limit's unit.
    #[schema(minimum = 1)]
    pub amount: u64,
    /// Makes the request count once, as the header `Idempotency-Key` does.
    #[schema(min_length = 1, max_length = 255)]
    pub id: Option<String>,
}

/// Sets a limit's usage to 0. Its top-ups stay.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Reset {
    /// Any name of the device. Leave it out for a partner's or a pool's limit.
    #[schema(value_type = Option<schema::DeviceName>)]
    pub device: Option<String>,
    /// The subscriber that is meant, if several are configured under the device's name.
    pub imsi: Option<String>,
    /// The `name` or the `reference` of the limit, as in its balance.
    pub limit: String,
    /// Makes the request count once, as the header `Idempotency-Key` does.
    #[schema(min_length = 1, max_length = 255)]
    pub id: Option<String>,
}
