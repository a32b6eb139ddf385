//! Schemas for members whose Rust types have none, for use as `#[schema(value_type = ...)]`.
#![expect(dead_code, reason = "these types only describe JSON, and are never constructed")]

use scef_core::api;
pub(crate) use scef_sandbox::types::schemas::Answer;
use scef_sandbox::types::schemas::{CpSet, Direction};
use scef_web::openapi::AnyObject;
pub(crate) use scef_web::openapi::{DeviceName, Duration, Id, Name, Sla, Time};
use serde_json::{Value, json};
use utoipa::openapi::schema::{AdditionalProperties, AllOfBuilder, ArrayBuilder, SchemaType};
use utoipa::openapi::{ObjectBuilder, Ref, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

/// A SHA-256 digest.
#[derive(ToSchema)]
#[schema(pattern = "^sha256:[0-9a-f]{64}$")]
pub(crate) struct Digest(String);

/// An ECDSA P-256 signature, or the bundle that cosign writes. It is needed with `policy.trusted_keys`.
#[derive(ToSchema)]
#[schema(content_encoding = "base64")]
pub(crate) struct Signature(String);

/// Up to 256 KiB that only the plugin interprets.
pub(crate) struct Settings;

impl PartialSchema for Settings {
    fn schema() -> RefOr<Schema> {
        let description = "Up to 256 KiB that only the plugin interprets.";
        AllOfBuilder::new().item(AnyObject::schema()).description(Some(description)).into()
    }
}

impl ToSchema for Settings {}

/// A digest, or the name of a built-in module.
#[derive(ToSchema)]
#[serde(untagged)]
pub(crate) enum ModuleName {
    Digest(Digest),
    BuiltIn(BuiltInModule),
}

/// A module that is part of the host's program.
#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub(crate) enum BuiltInModule {
    Standard,
    Barring,
    Rules,
}

/// A policy interface that a module may export.
#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub(crate) enum Interface {
    Validate,
    Prepare,
    Authorize,
    NiddDuration,
    Limits,
    Delivery,
    Pfd,
    CpFilter,
    Priority,
    Tariffs,
    Describe,
}

/// The kind of a Diameter peer.
#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub(crate) enum PeerRole {
    Hss,
    Mme,
    Sgsn,
    SmsSc,
    IwkScef,
    Scef,
    Relay,
}

/// One line of an archive: first `scef_archive`, then records and modules, and last `end`. Bytes are in base64.
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub(crate) enum ArchiveLine {
    ScefArchive {
        version: u32,
        format: u8,
    },
    Record {
        table: String,
        key: String,
        #[schema(required)]
        due: Option<Time>,
        value: String,
    },
    Module {
        digest: Digest,
        wasm: String,
        #[schema(required)]
        signature: Option<String>,
    },
    End {
        /// The digest of all the lines before this one.
        digest: Digest,
    },
}

/// An object with one member, which names the question. A group's `device` is `group NAME`. See the test cases in `docs/policies.md`.
#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub(crate) enum Question {
    Authorize {
        api: T8Api,
        action: T8Action,
        #[schema(required)]
        device: Option<String>,
    },
    NiddDuration {
        device: String,
        #[schema(required)]
        requested: Option<Time>,
    },
    Meters {
        device: String,
        direction: Direction,
        size: u32,
        exception_data: bool,
    },
    Connection {
        device: String,
    },
    Delivery {
        device: String,
        obstacle: Obstacle,
        size: u32,
        #[schema(required)]
        priority: Option<i64>,
        #[schema(required)]
        maximum_latency: Option<Duration>,
        #[schema(required)]
        preference: Option<Preference>,
    },
    Pfd {
        application: String,
        operation: PfdOperation,
        pfds: Vec<Pfd>,
        #[schema(required)]
        allowed_delay: Option<Duration>,
    },
    CpFilter {
        device: String,
        sets: Vec<CpSet>,
    },
    Priority {
        procedure: Procedure,
    },
}

pub(crate) struct T8Api;

impl ToSchema for T8Api {}

impl PartialSchema for T8Api {
    fn schema() -> RefOr<Schema> {
        let names = api::Api::ALL.iter().map(|each| each.name());
        one_of(names, "The T8 API that a request is made to.")
    }
}

/// What a request does.
#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub(crate) enum T8Action {
    Create,
    Read,
    Update,
    Delete,
    Downlink,
    Uplink,
}

/// Why a downlink cannot be delivered at once.
#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub(crate) enum Obstacle {
    NoBearer,
    Asleep,
}

/// What the partner wants done with a downlink that cannot be delivered at once.
#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub(crate) enum Preference {
    Wait,
    Refuse,
    Trigger,
}

/// What a request does to an application's PFDs.
#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub(crate) enum PfdOperation {
    Create,
    Update,
    PartialUpdate,
    Remove,
}

/// A packet flow description.
#[derive(ToSchema)]
pub(crate) struct Pfd {
    id: String,
    flow_descriptions: Vec<String>,
    urls: Vec<String>,
    domain_names: Vec<String>,
    #[schema(required)]
    domain_name_protocol: Option<String>,
}

pub(crate) struct Procedure;

impl ToSchema for Procedure {}

impl PartialSchema for Procedure {
    fn schema() -> RefOr<Schema> {
        let names = api::Procedure::ALL.iter().map(|each| each.name());
        one_of(names, "The kind of request that is being ranked.")
    }
}

/// The schema of a string that is one of `names`.
fn one_of(names: impl Iterator<Item = &'static str>, description: &str) -> RefOr<Schema> {
    let string = ObjectBuilder::new().schema_type(Type::String);
    string.description(Some(description)).enum_values(Some(names)).into()
}

/// The schema of `Apply::policies`.
pub(super) fn chain() -> ArrayBuilder {
    let definition = AllOfBuilder::new()
        .item(Ref::from_schema_name("Definition"))
        .item(keyword("not", json!({"required": ["before"]})).required("name"));
    ArrayBuilder::new()
        .schema_type(SchemaType::from_iter([Type::Array, Type::Null]))
        .items(definition)
        .description(Some("The whole chain, in order. Without it, the chain is left alone."))
}

/// The schema of either side of a `Difference`.
pub(super) fn compared_value() -> ObjectBuilder {
    ObjectBuilder::new()
        .schema_type(SchemaType::AnyValue)
        .additional_properties(Some(AdditionalProperties::FreeForm(true)))
        .description(Some("Any JSON. A member that is absent is null."))
}

/// The schema of `NewToken::name`.
pub(super) fn new_token_name() -> AllOfBuilder {
    AllOfBuilder::new()
        .item(Ref::from_schema_name(Name::name()))
        .item(keyword("not", json!({"enum": ["admin", "scef"]})))
        .description(Some("The token's name."))
}

/// A schema with one keyword of JSON Schema that utoipa has no field for.
fn keyword(name: &str, value: Value) -> ObjectBuilder {
    let keyword = [(name, value)].into_iter().collect();
    ObjectBuilder::new().schema_type(SchemaType::AnyValue).extensions(Some(keyword))
}
