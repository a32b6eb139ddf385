//! Wasm modules.

use scef_core::identity::PolicyName;
use scef_policy::Digest;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::schema;

/// A module that has been compiled and stored.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Module {
    /// The name by which a policy refers to the module.
    #[schema(value_type = schema::Digest)]
    pub digest: Digest,
    /// The size in bytes.
    pub size: usize,
    /// The policy interfaces that the module exports.
    #[schema(value_type = Vec<schema::Interface>)]
    pub interfaces: Vec<String>,
}

impl From<&scef_policy::Module> for Module {
    fn from(module: &scef_policy::Module) -> Self {
        let interfaces = module.interfaces.iter().map(|interface| interface.name().to_owned());
        Self { digest: module.digest, size: module.size, interfaces: interfaces.collect() }
    }
}

/// A module in the list of stored modules.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StoredModule {
    /// The name by which a policy refers to the module.
    #[schema(value_type = schema::Digest)]
    pub digest: Digest,
    /// The size in bytes.
    pub size: u64,
    /// The policies in force that use the module.
    #[schema(value_type = Vec<schema::Name>)]
    pub policies: Vec<PolicyName>,
}

/// Has the host fetch a module from an OCI registry.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Pull {
    /// Where the module is.
    #[schema(pattern = "^oci://", examples("oci://registry.example/policies/quota:1.0"))]
    pub reference: String,
    /// The registry's `user:password`. The host does not keep it.
    pub login: Option<String>,
    /// The module's signature.
    #[schema(value_type = Option<schema::Signature>)]
    pub signature: Option<String>,
}
