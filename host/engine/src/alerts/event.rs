//! An alert as a notification, and the JSON that its partner is sent.

use scef_core::id::RequestId;
use scef_core::identity::UserId;
use scef_core::meter::Alert;
use scef_core::notification::Event;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// What a partner's alerts address is sent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AlertEvent {
    /// The test notification.
    Test,
    /// Usage has reached a threshold.
    Threshold {
        /// Tells this crossing from every other, however often it is sent.
        id: RequestId,
        /// The crossing.
        alert: Box<Alert>,
    },
}

impl AlertEvent {
    pub(super) fn body(&self, resource_url: &str) -> Value {
        let Self::Threshold { id, alert } = self else {
            return json!({"subscription": resource_url});
        };
        let scope = match (&alert.device, &alert.pool) {
            (Some(_), _) => "device",
            (None, Some(_)) => "pool",
            (None, None) => "partner",
        };
        json!({
            "id": id.to_string(),
            "time": alert.at,
            "partner": alert.partner,
            "limit": alert.limit,
            "percent": alert.percent,
            "scope": scope,
            "device": alert.device.as_ref().map(UserId::as_str),
            "pool": alert.pool,
            "unit": alert.unit,
            "used": alert.used,
            "allowance": alert.allowance,
            "resets_at": alert.resets_at,
            "request": alert.request.to_string(),
        })
    }
}

impl Event for AlertEvent {
    fn test() -> Self {
        Self::Test
    }

    fn kind(&self) -> &'static str {
        match self {
            Self::Test => "test",
            Self::Threshold { .. } => "alert",
        }
    }

    fn device(&self) -> Option<&UserId> {
        match self {
            Self::Test => None,
            Self::Threshold { alert, .. } => alert.device.as_ref(),
        }
    }
}
