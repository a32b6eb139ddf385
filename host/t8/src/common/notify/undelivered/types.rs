//! The requests and answers of the routes for undelivered notifications.
//!
//! The OpenAPI files are generated from these types, so their doc comments are also the
//! descriptions that the APIs' users read. Enumerations in answers are strings, since a client
//! must also take the values that a newer host adds.

use scef_core::time::Timestamp;
use scef_web::openapi::Time;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::openapi::schema::{AdditionalProperties, SchemaType};
use utoipa::openapi::{ObjectBuilder, Type};
use utoipa::{IntoParams, IntoResponses, ToSchema};

/// Selects notifications from the list.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Filter {
    /// Only those in this state.
    pub state: Option<State>,
    /// Only those of one configuration or transaction, named by the last segment of its URL, or only `alerts`.
    #[param(pattern = "^([0-9a-fA-F]{32}|alerts)$")]
    pub resource: Option<String>,
    /// The last id on the previous page.
    #[param(value_type = Option<NotificationId>)]
    pub after: Option<String>,
    /// The size of the page.
    #[param(minimum = 1, maximum = 1000, default = 100)]
    pub limit: Option<usize>,
}

/// Whether a notification is still in its queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = UndeliveredState)]
pub enum State {
    /// It is in its queue.
    Waiting,
    /// It has left its queue, and is kept so that it can be sent again.
    Abandoned,
}

/// A notification's `Scef-Notification-Id`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct NotificationId(pub String);

/// A notification that has not been delivered.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Undelivered)]
pub struct Notification {
    /// The id by which the other routes name it.
    pub id: NotificationId,
    /// The URL of its configuration or transaction, which may have ended, or of the partner's alerts.
    pub resource: String,
    /// What it reports.
    #[schema(schema_with = kind_schema)]
    pub kind: String,
    /// The device that its body names.
    #[schema(required)]
    pub device: Option<String>,
    /// When it entered its queue.
    #[schema(value_type = Time)]
    pub queued_at: Timestamp,
    /// Whether it waits or has been abandoned.
    #[schema(value_type = State)]
    pub state: String,
    /// How many attempts have failed.
    pub attempts: u32,
    /// When the last attempt failed.
    #[schema(required, value_type = Option<Time>)]
    pub last_attempt_at: Option<Timestamp>,
    /// Why the last attempt failed, for people to read.
    #[schema(required)]
    pub last_error: Option<String>,
    /// While it waits, how many are ahead of it. The first of a queue has 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub ahead: Option<u64>,
    /// While it waits, the end of the queue's pause. It is null unless this is the first of a paused queue.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Time>)]
    pub next_attempt_at: Option<Option<Timestamp>>,
    /// Why it was abandoned.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(schema_with = reason_schema)]
    pub reason: Option<String>,
    /// When it was abandoned.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Time)]
    pub abandoned_at: Option<Timestamp>,
    /// If it was abandoned, when it will be deleted.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Time)]
    pub kept_until: Option<Timestamp>,
}

fn kind_schema() -> ObjectBuilder {
    let kinds = [
        "uplink",
        "delivery",
        "group_delivery",
        "status",
        "ports",
        "pfd_failures",
        "alert",
        "test",
    ];
    one_of(&kinds).description(Some("What it reports."))
}

fn reason_schema() -> ObjectBuilder {
    let reasons = ["rejected", "set_aside", "too_old", "skipped"];
    one_of(&reasons).description(Some("Why it was abandoned."))
}

fn one_of(words: &[&str]) -> ObjectBuilder {
    ObjectBuilder::new().schema_type(Type::String).enum_values(Some(words.iter().copied()))
}

/// An undelivered notification and its body.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = UndeliveredWithBody)]
pub struct NotificationWithBody {
    /// What the list shows of it.
    #[serde(flatten)]
    pub summary: Notification,
    /// What the callback is sent.
    #[schema(schema_with = body_schema)]
    pub body: Value,
}

fn body_schema() -> ObjectBuilder {
    ObjectBuilder::new()
        .schema_type(SchemaType::from_iter([Type::Object, Type::Array]))
        .additional_properties(Some(AdditionalProperties::FreeForm(true)))
        .description(Some("What the callback is sent."))
}

/// Describes the answers to skipping or deleting a notification.
#[derive(IntoResponses)]
pub enum RemovalResponses {
    /// Done.
    #[response(status = 204)]
    Done,
    /// `CONFLICT`: it is not the first of its queue, or the partner has as many abandoned notifications as it may.
    #[response(status = 409)]
    Conflict,
}

/// Describes the answers to sending a notification again.
#[derive(IntoResponses)]
pub enum ResendResponses {
    /// It waits in its queue, and the first of that queue is being tried.
    #[response(status = 202)]
    Queued,
    /// It was acknowledged, and is no longer kept.
    #[response(status = 204)]
    Delivered,
    /// `NOT_ACKNOWLEDGED`, or `TARGET_NF_NOT_REACHABLE` if it could not be sent. It is still kept. Any `Retry-After` is the callback's.
    #[response(status = 502)]
    NotAcknowledged,
}

/// Describes a page of the list.
pub const PAGE_DESCRIPTION: &str = "The notifications by resource, and then oldest first. A `Link` header leads to the next page while there may be more.";
