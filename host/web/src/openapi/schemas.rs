//! Schemas for values whose Rust types have none, for use as `#[schema(value_type = Name)]`.

use utoipa::ToSchema;
use utoipa::openapi::schema::AdditionalProperties;
use utoipa::openapi::{ObjectBuilder, RefOr, Schema};

use crate::Problem;

/// An id that the SCEF has made.
#[derive(ToSchema)]
#[schema(pattern = "^[0-9a-f]{32}$")]
pub struct Id(pub String);

/// The name of a partner, a policy or a token.
#[derive(ToSchema)]
#[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
pub struct Name(pub String);

/// An external identifier or an MSISDN.
#[derive(ToSchema)]
#[schema(examples("m1@acme.example"))]
pub struct DeviceName(pub String);

/// A length of time.
#[derive(ToSchema)]
#[schema(examples("250ms", "90s", "1h 30m", "30d"))]
pub struct Duration(pub String);

/// An instant, as in RFC 3339.
#[derive(ToSchema)]
#[schema(format = DateTime)]
pub struct Time(pub String);

/// An object with any members. Use it with `inline`.
pub struct AnyObject;

impl utoipa::PartialSchema for AnyObject {
    fn schema() -> RefOr<Schema> {
        any_object().into()
    }
}

impl ToSchema for AnyObject {}

/// A partner's service level agreement.
pub struct Sla;

impl utoipa::PartialSchema for Sla {
    fn schema() -> RefOr<Schema> {
        let description = "Up to 256 KiB that only policies interpret. See [SLAs](../sla.md).";
        any_object().description(Some(description)).into()
    }
}

impl ToSchema for Sla {}

fn any_object() -> ObjectBuilder {
    ObjectBuilder::new().additional_properties(Some(AdditionalProperties::FreeForm(true)))
}

/// ProblemDetails of TS 29.122.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes how a `Problem` is serialized")]
struct ProblemDetails {
    title: String,
    status: u16,
    /// For programs.
    cause: String,
    /// For people.
    detail: String,
    #[schema(pattern = "^urn:scef:request:[0-9a-f]{32}$")]
    instance: String,
    #[schema(rename = "invalidParams", inline, required = false)]
    invalid_params: Vec<InvalidParam>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes how a `Problem` is serialized")]
struct InvalidParam {
    /// A JSON Pointer or a header's name.
    param: String,
    reason: String,
}

impl utoipa::PartialSchema for Problem {
    fn schema() -> RefOr<Schema> {
        ProblemDetails::schema()
    }
}

impl ToSchema for Problem {}
