//! Setting partners and the whole chain in one request.

use std::collections::BTreeMap;

use scef_core::identity::PartnerId;
use scef_policy::Document;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::members::{Input, Open};
use super::policies::Definition;
use super::schema;

/// The partners and the chain that the host should have.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Apply {
    /// SLAs by partner. A partner that is not here is left alone, since removing one destroys all that it has made.
    #[serde(default)]
    #[schema(value_type = BTreeMap<schema::Name, schema::Sla>)]
    pub partners: Input<BTreeMap<PartnerId, Document>>,
    /// Alerts addresses by partner. `null` removes one, and a partner that is not here keeps its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<schema::Name, Option<String>>>)]
    pub alerts: Option<Input<BTreeMap<PartnerId, Option<String>>>>,
    /// The whole chain, in order. Without it, the chain is left alone.
    #[schema(schema_with = schema::chain)]
    pub policies: Option<Input<Vec<Definition>>>,
    /// Check everything and report the differences, but change nothing.
    #[serde(default)]
    #[schema(default = false)]
    pub dry_run: bool,
}

/// What has changed, or would change.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Applied {
    /// The version that the changes were computed against.
    pub from_version: u64,
    /// The partners and policies that differ.
    pub changes: Vec<Change>,
    /// The secrets of new partners. They cannot be read again.
    #[schema(value_type = BTreeMap<schema::Name, String>)]
    pub secrets: BTreeMap<PartnerId, String>,
    /// The partners that exist, and that the request did not list.
    #[schema(value_type = Vec<schema::Name>)]
    pub unlisted_partners: Vec<PartnerId>,
}

/// A change to one partner, to one policy, or to the order of the chain.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Change {
    /// The kind of thing that changes.
    #[schema(value_type = ChangeKind)]
    pub kind: Open<ChangeKind>,
    /// The partner's id, the policy's name, or `order` for the chain.
    pub name: String,
    /// What happens to it.
    #[schema(value_type = ChangeAction)]
    pub action: Open<ChangeAction>,
    /// The members that differ.
    pub differences: Vec<Difference>,
}

/// What a change is made to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ChangeKind {
    /// A partner's SLA.
    Partner,
    /// A partner's alerts address.
    Alerts,
    /// A policy's definition.
    Policy,
    /// The order of the policies.
    Chain,
}

/// What a change does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ChangeAction {
    /// It adds something new.
    Add,
    /// It alters something that exists.
    Change,
    /// It removes something.
    Remove,
}

/// One member that differs.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Difference {
    /// The names of the members that lead to it, joined by dots.
    pub path: String,
    /// The old value.
    #[schema(schema_with = schema::compared_value)]
    pub from: Value,
    /// The new value.
    #[schema(schema_with = schema::compared_value)]
    pub to: Value,
}
