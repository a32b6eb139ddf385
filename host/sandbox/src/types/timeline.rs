//! What has happened in a sandbox, and why.

use scef_core::identity::PolicyName;
use scef_core::time::Timestamp;
use scef_policy::{Answer, Decision};
use scef_web::openapi::{AnyObject, Id, Name, Time};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use super::device::Reading;
use super::schemas;

/// The query of a request for the timeline or the inbox.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct TimelineQuery {
    /// Only entries with a higher `number`.
    #[serde(default)]
    #[param(default = 0)]
    pub after: u64,
}

/// One thing that has happened in a sandbox.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Entry {
    /// Entries are numbered from 1, in the order in which they began.
    pub number: u64,
    /// When it began, on the sandbox's clock.
    #[schema(value_type = Time)]
    pub at: Timestamp,
    /// What sort of thing it was.
    pub kind: EntryKind,
    /// One line about it, for people.
    pub summary: String,
    /// The questions that it put to the policies, with their answers.
    pub decisions: Vec<Explanation>,
    /// The meters that those answers named, as they stood afterwards.
    pub meters: Vec<Reading>,
    /// The `Scef-Request-Id` of a request or an order.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Id)]
    pub id: Option<String>,
    /// The HTTP status of a request, or of an order that failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub status: Option<u16>,
    /// The cause of a failure. It is null if the error had none, and absent after a success.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "present")]
    #[schema(value_type = Option<String>)]
    pub cause: Option<Option<String>>,
    /// The detail of a failure. It is null if the error had none, and absent after a success.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "present")]
    #[schema(value_type = Option<String>)]
    pub detail: Option<Option<String>>,
    /// A notification of TS 29.122. Every entry of that kind has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = AnyObject)]
    pub body: Option<Value>,
    /// How sending the notification went, for people. Every entry of that kind has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub callback: Option<String>,
}

/// Tells a member that is null from one that is absent.
fn present<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(from).map(Some)
}

impl Entry {
    /// An entry for something that has begun, and has no outcome yet.
    pub(crate) fn new(number: u64, at: Timestamp, kind: EntryKind, summary: String) -> Self {
        Self {
            number,
            at,
            kind,
            summary,
            decisions: Vec::new(),
            meters: Vec::new(),
            id: None,
            status: None,
            cause: None,
            detail: None,
            body: None,
            callback: None,
        }
    }
}

/// What an entry of the timeline is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum EntryKind {
    /// A request to one of the T8 APIs.
    Request,
    /// An order to the simulated network.
    Order,
    /// A move of the clock.
    Clock,
    /// A notification to the partner.
    Notification,
}

/// A decision of the policies, without their settings, logs and faults.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Explanation {
    /// The question that was asked.
    #[schema(value_type = schemas::QuestionName)]
    pub question: String,
    /// The device or group that it was about.
    #[schema(required)]
    pub device: Option<String>,
    /// The policies that were asked. A refusal is the last one's.
    #[schema(value_type = Vec<Name>)]
    pub policies: Vec<PolicyName>,
    /// What they answered together.
    pub answer: VisibleAnswer,
    /// Why the request was refused, by this answer or by one of its meters.
    #[schema(required)]
    pub reason: Option<String>,
}

impl Explanation {
    /// Returns `None` for a decision about the partner's rank, which only the operator may know.
    pub(crate) fn new(decision: &Decision) -> Option<Self> {
        let answer = match &decision.answer {
            Answer::Rank(_) => return None,
            Answer::Accept(_) => VisibleAnswer::Accept(Accepted::Accept),
            answer => VisibleAnswer::Other(answer.clone()),
        };
        let refusal = decision.answer.refusal().map(str::to_owned);
        let full_meter = decision.exceeded.as_ref().map(ToString::to_string);

        Some(Self {
            question: decision.question.name().to_owned(),
            device: decision.question.device().map(|device| device.as_str().to_owned()),
            policies: decision.calls.iter().map(|call| call.policy.clone()).collect(),
            answer,
            reason: refusal.or(full_meter),
        })
    }
}

/// The chain's answer, as far as a partner may know it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum VisibleAnswer {
    /// PFDs were accepted. The application's name at the PFDF is left out.
    Accept(Accepted),
    /// Any other answer, as the decision log has it.
    #[schema(value_type = schemas::Answer)]
    Other(Answer),
}

/// The word that stands for accepted PFDs.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Accepted {
    /// The only value.
    Accept,
}
