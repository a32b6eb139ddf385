//! The resource that a partner's threshold alerts belong to.

use axum::Json;
use serde_json::{Value, json};

use super::Call;

/// Shows where the alerts go. Only the operator can change that.
pub(super) async fn read(call: Call) -> Json<Value> {
    Json(json!({"address": call.engine().alerts_address(&call.caller.partner)}))
}
