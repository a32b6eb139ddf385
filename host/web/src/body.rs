//! Reading a request's body, within limits of size and time.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::extract::{FromRequest, Request};
use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_TYPE};
use http::{HeaderMap, HeaderName, StatusCode};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::Body as _;
use scef_core::identity::excerpt;
use scef_core::pointer::Pointer;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;

use crate::Problem;

/// The media type of JSON.
pub const JSON: &str = "application/json";
/// The media type of a JSON merge patch (RFC 7396).
pub const MERGE_PATCH: &str = "application/merge-patch+json";

/// The limit on a JSON body. It has room for the largest packet in base64, and for the largest SLA.
pub const MAX_JSON_BYTES: usize = 512 << 10;

/// A body of up to this size is read however much memory other bodies hold.
const SMALL_BODY_BYTES: usize = 16 << 10;

/// The memory that all larger bodies may hold together while they are being read.
const SHARED_BYTES: usize = 64 << 20;

/// The time that a client has for each mebibyte of the body's limit, and for any smaller body.
const TIME_PER_MEBIBYTE: Duration = Duration::from_secs(10);

/// Reads a whole body, which must have one of the media `types`, be uncompressed, and have at most
/// `limit` bytes.
pub async fn read(request: Request, types: &[&str], limit: usize) -> Result<Bytes, Problem> {
    check_type(request.headers(), types)?;
    check_coding(request.headers())?;
    read_any(request.into_body(), limit).await
}

fn unsupported(header: &str, detail: String) -> Problem {
    Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "UNSUPPORTED_MEDIA_TYPE", &detail)
        .about(header, detail)
}

fn check_type(headers: &HeaderMap, types: &[&str]) -> Result<(), Problem> {
    let given = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let given = given.and_then(|value| value.split(';').next()).unwrap_or_default().trim();
    if types.iter().any(|wanted| wanted.eq_ignore_ascii_case(given)) {
        return Ok(());
    }

    let detail =
        format!("Content-Type must be {}, and is {:?}", types.join(" or "), excerpt(given));
    let problem = unsupported("Content-Type", detail);
    if types.contains(&MERGE_PATCH) {
        // RFC 5789 section 2.2.
        return Err(problem.with_header(HeaderName::from_static("accept-patch"), MERGE_PATCH));
    }
    Err(problem)
}

/// Refuses a compressed body (RFC 9110 section 12.5.3). Some clients put their character set in
/// Content-Encoding, and that is accepted.
fn check_coding(headers: &HeaderMap) -> Result<(), Problem> {
    for value in headers.get_all(CONTENT_ENCODING) {
        let codings = String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase();
        let is_plain = |coding: &str| ["", "identity", "utf-8", "utf8"].contains(&coding.trim());
        if !codings.split(',').all(is_plain) {
            let detail = format!(
                "Content-Encoding {:?} is not supported; send the body uncompressed",
                excerpt(&codings)
            );
            let problem = unsupported("Content-Encoding", detail);
            return Err(problem.with_header(ACCEPT_ENCODING, "identity"));
        }
    }
    Ok(())
}

/// Reads a whole body of at most `limit` bytes, whatever its media type.
pub async fn read_any(body: axum::body::Body, limit: usize) -> Result<Bytes, Problem> {
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large(limit));
    }

    let mebibytes = u32::try_from(limit >> 20).unwrap_or(u32::MAX).max(1);
    let time_limit = TIME_PER_MEBIBYTE.saturating_mul(mebibytes);
    let too_slow = |_| {
        Problem::new(StatusCode::REQUEST_TIMEOUT, "TIMED_OUT_REQUEST", "the body came too slowly")
    };
    tokio::time::timeout(time_limit, collect(body, limit)).await.map_err(too_slow)?
}

async fn collect(body: axum::body::Body, limit: usize) -> Result<Bytes, Problem> {
    let mut body = Limited::new(body, limit);
    let mut reservation = Reservation::default();
    // A chunk keeps the connection's whole buffer alive, so all but the first are copied.
    let mut first = Bytes::new();
    let mut rest = Vec::new();

    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|error| {
            if error.is::<LengthLimitError>() {
                too_large(limit)
            } else {
                Problem::malformed(format!("the body cannot be read: {error}"))
            }
        })?;
        let Ok(chunk) = frame.into_data() else { continue };
        reservation.grow(chunk.len(), limit)?;
        if first.is_empty() {
            first = chunk;
        } else {
            rest.extend_from_slice(&chunk);
        }
    }
    Ok(if rest.is_empty() { first } else { [&first, &rest[..]].concat().into() })
}

fn too_large(limit: usize) -> Problem {
    let detail = format!("the body may be at most {limit} bytes");
    Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "PAYLOAD_TOO_LARGE", detail)
}

/// One body's part of [`SHARED_BYTES`], which is given back when this is dropped.
#[derive(Default)]
struct Reservation {
    received: usize,
    reserved: usize,
}

/// The sum of all reservations in the process.
static RESERVED: AtomicUsize = AtomicUsize::new(0);

impl Reservation {
    /// Accounts for `bytes` more of a body that may have up to `limit`.
    fn grow(&mut self, bytes: usize, limit: usize) -> Result<(), Problem> {
        self.received += bytes;
        // Only the operator's routes have a higher limit, and partners must not crowd them out.
        if self.received <= SMALL_BODY_BYTES || limit > MAX_JSON_BYTES {
            return Ok(());
        }

        self.reserved += bytes;
        if RESERVED.fetch_add(bytes, Ordering::Relaxed) + bytes <= SHARED_BYTES {
            return Ok(());
        }
        Err(Problem::congestion("too many large bodies are being read"))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.reserved > 0 {
            RESERVED.fetch_sub(self.reserved, Ordering::Relaxed);
        }
    }
}

/// Parses a body that must be a JSON object. An error names the member at fault.
pub fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Problem> {
    let body = scef_lenient::decode(body)
        .map_err(|error| Problem::malformed(format!("the body: {error}")))?;
    // serde would also take an array for a struct.
    if !body.trim_ascii_start().starts_with('{') {
        return Err(Problem::malformed("the body must be a JSON object"));
    }

    let not_json = |error| Problem::malformed(format!("the body is not valid JSON: {error}"));
    let mut json = serde_json::Deserializer::from_str(&body);
    let value = serde_path_to_error::deserialize(&mut json).map_err(|error| {
        if error.inner().is_data() {
            wrong_member(&pointer(error.path()), error.inner())
        } else {
            not_json(error.into_inner())
        }
    })?;
    json.end().map_err(not_json)?;
    Ok(value)
}

fn pointer(path: &serde_path_to_error::Path) -> Pointer {
    path.iter().fold(Pointer::ROOT, |at, segment| match segment {
        Segment::Seq { index } => at.item(*index),
        Segment::Map { key: name } | Segment::Enum { variant: name } => at.member(name),
        Segment::Unknown => at,
    })
}

/// Rewords serde's error for a client, who knows nothing of Rust's types.
fn wrong_member(at: &Pointer, error: &serde_json::Error) -> Problem {
    let message = error.to_string();
    let position = format!(" at line {} column {}", error.line(), error.column());
    let reason = message.strip_suffix(&position).unwrap_or(&message);

    // serde reports a member that is missing or repeated against its parent.
    let named = |prefix| reason.strip_prefix(prefix)?.strip_suffix('`');
    if let Some(member) = named("missing field `") {
        return Problem::missing_at(&at.member(member), "is required");
    }
    if let Some(member) = named("duplicate field `") {
        return Problem::invalid_at(&at.member(member), "is given twice");
    }

    let reason = match reason.rsplit_once(", expected ") {
        Some((given, bits @ ("u8" | "u16" | "u32" | "u64"))) => {
            let unused_bits: u32 = 64 - bits.trim_start_matches('u').parse().unwrap_or(64);
            format!("{given}, expected a whole number from 0 to {}", u64::MAX >> unused_bits)
        }
        Some((given, "i64")) => format!("{given}, expected a whole number"),
        _ => reason.to_owned(),
    };
    Problem::invalid_at(at, reason.chars().take(400).collect::<String>())
}

/// Extracts a JSON body with [`read_json`] and [`parse`].
pub struct Json<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Json<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        parse(&read_json(request).await?).map(Self)
    }
}

/// Reads the bytes of a JSON body. A PATCH may also label it as a merge patch.
pub async fn read_json(request: Request) -> Result<Bytes, Problem> {
    let types: &[_] =
        if request.method() == http::Method::PATCH { &[MERGE_PATCH, JSON] } else { &[JSON] };
    read(request, types, MAX_JSON_BYTES).await
}

/// Adds the members of the object `more` to the object `value`, replacing any with the same name.
pub fn joined(mut value: Value, more: Value) -> Value {
    if let (Value::Object(members), Value::Object(more)) = (&mut value, more) {
        members.extend(more);
    }
    value
}
