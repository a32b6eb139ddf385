//! The configuration of an outside issuer.

use std::collections::BTreeMap;

use scef_tls::ClientTls;
use serde::Deserialize;

use crate::access::tokens::Role;

/// A listener's `issuer` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IssuerSettings {
    /// The `iss` of its tokens.
    pub name: String,
    /// The `aud` that a token must have.
    pub audience: String,
    /// Where the issuer publishes its keys.
    pub jwks_url: String,
    /// How to connect to `jwks_url`.
    #[serde(default)]
    pub tls: ClientTls,
    /// The claim that names the partner or the operator. By default it is `sub`.
    pub name_claim: Option<String>,
    /// The claim that lists an operator's roles. By default it is `roles`.
    pub roles_claim: Option<String>,
    /// The role that each value of that claim stands for.
    #[serde(default)]
    pub roles: BTreeMap<String, Role>,
}
