//! Admin tokens, their roles, and the audit log.

use std::net::IpAddr;

use scef_control::access;
use scef_core::identity::TokenName;
use scef_core::time::Timestamp;
use scef_policy::text::DurationText;
use scef_web::openapi::AnyObject;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};

use super::members::{Input, Open};
use super::schema;

/// What a token may do. Each role may do all that the roles before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// May read everything but tokens, the audit log, backups and the bodies of notifications.
    Viewer,
    /// May also upload modules, change policies and run replays.
    PolicyAuthor,
    /// May do anything.
    Admin,
}

impl From<Role> for access::Role {
    fn from(role: Role) -> Self {
        match role {
            Role::Viewer => Self::Viewer,
            Role::PolicyAuthor => Self::PolicyAuthor,
            Role::Admin => Self::Admin,
        }
    }
}

impl From<access::Role> for Open<Role> {
    fn from(role: access::Role) -> Self {
        Self::Known(match role {
            access::Role::Viewer => Role::Viewer,
            access::Role::PolicyAuthor => Role::PolicyAuthor,
            access::Role::Admin => Role::Admin,
        })
    }
}

/// The holder of a token.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Operator {
    /// The name that the audit log and a policy's history show.
    pub name: String,
    /// What the token may do.
    #[schema(value_type = Role)]
    pub role: Open<Role>,
}

/// A named token, without its text.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Token {
    /// The token's name and role.
    #[serde(flatten)]
    pub operator: Operator,
    /// When the token was created or last rotated.
    #[schema(value_type = schema::Time)]
    pub issued_at: Timestamp,
    /// When the token expires, or null for never.
    #[schema(required, value_type = Option<schema::Time>)]
    pub expires_at: Option<Timestamp>,
}

impl Token {
    pub(crate) fn new(name: &TokenName, token: &access::Token) -> Self {
        Self {
            operator: Operator { name: name.to_string(), role: token.role.into() },
            issued_at: token.issued_at,
            expires_at: token.expires_at,
        }
    }
}

/// A token that has just been issued.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct IssuedToken {
    /// What the list of tokens shows of it.
    #[serde(flatten)]
    pub details: Token,
    /// The text to send as a bearer token. It cannot be read again.
    pub token: String,
}

/// Asks for a named token.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewToken {
    /// The token's name.
    #[schema(schema_with = schema::new_token_name)]
    pub name: TokenName,
    /// What the token may do.
    pub role: Role,
    /// How long the token is valid. By default it never expires.
    #[schema(value_type = Option<schema::Duration>)]
    pub lifetime: Option<Input<DurationText>>,
}

/// Asks for a token to be replaced.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rotation {
    /// How long the old token stays valid.
    #[schema(value_type = Option<schema::Duration>, default = "0s")]
    pub overlap: Option<Input<DurationText>>,
}

/// Selects entries of the audit log.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct AuditQuery {
    /// Only entries up to and including this time.
    #[param(value_type = Option<schema::Time>)]
    pub until: Option<Input<Timestamp>>,
    /// Where the page starts, as in the `Link` header of the previous page.
    pub after: Option<String>,
    /// The size of the page.
    #[param(minimum = 1, maximum = 1000, default = 50)]
    pub limit: Option<usize>,
}

/// A request that an operator made.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AuditEntry {
    /// The request's id.
    #[schema(value_type = schema::Id)]
    pub id: String,
    /// When the request arrived.
    #[schema(value_type = schema::Time)]
    pub at: Timestamp,
    /// Who made it.
    pub operator: String,
    /// Their role at the time.
    #[schema(value_type = Role)]
    pub role: Open<Role>,
    /// The IP address that it came from.
    #[schema(value_type = String)]
    pub from: IpAddr,
    /// Its HTTP method.
    pub method: String,
    /// Its path, without the query.
    pub path: String,
    /// Its `reason` parameter.
    #[schema(required)]
    pub reason: Option<String>,
    /// What a top-up or a reset asked for: the members of its body, and `repeat` if it changed nothing for that reason.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(inline, value_type = Option<AnyObject>)]
    pub details: Option<Map<String, Value>>,
    /// The status of the answer. It is null while the request is under way, or if the host stopped meanwhile.
    #[schema(required)]
    pub status: Option<u16>,
}

impl From<access::AuditEntry> for AuditEntry {
    fn from(entry: access::AuditEntry) -> Self {
        Self {
            id: entry.request.to_string(),
            at: entry.at,
            operator: entry.operator.name,
            role: entry.operator.role.into(),
            from: entry.from,
            method: entry.method,
            path: entry.path,
            reason: entry.reason,
            details: entry.details,
            status: entry.status,
        }
    }
}
