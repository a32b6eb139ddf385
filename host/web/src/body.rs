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

pub const JSON: &str = "application/json";
pub const MERGE_PATCH: &str = "application/merge-patch+json";

/// Room for the largest packet in base64, and for the largest SLA.
pub const MAX_JSON_BYTES: usize = 512 << 10;

/// What a body may always have, and what all together may have beyond that.
const SMALL: usize = 16 << 10;
const ALL_BODIES: usize = 64 << 20;
/// A client gets this long, and as long again for each further mebibyte that it may send.
const PATIENCE: Duration = Duration::from_secs(10);

/// The whole body, which must be of one of the media `types`, uncompressed, and at most `limit` bytes.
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
    // RFC 5789 section 2.2.
    Err(match types.contains(&MERGE_PATCH) {
        true => problem.with_header(HeaderName::from_static("accept-patch"), MERGE_PATCH),
        false => problem,
    })
}

/// RFC 9110 section 12.5.3. Some clients put the character set in this header, which codes nothing.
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

/// The whole body, of whatever type.
pub async fn read_any(body: axum::body::Body, limit: usize) -> Result<Bytes, Problem> {
    let too_large = || {
        let detail = format!("the body may be at most {limit} bytes");
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "PAYLOAD_TOO_LARGE", detail)
    };
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let patience = PATIENCE.saturating_mul(u32::try_from(limit >> 20).unwrap_or(u32::MAX).max(1));
    let reading = async {
        let (mut body, mut held) = (Limited::new(body, limit), Held::default());
        let (mut first, mut rest) = (Bytes::new(), Vec::new());
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|error| match error.is::<LengthLimitError>() {
                true => too_large(),
                false => Problem::malformed(format!("the body cannot be read: {error}")),
            })?;
            let Ok(chunk) = frame.into_data() else { continue };
            held.add(chunk.len(), limit)?;
            // A chunk keeps the connection's whole buffer alive, so only the first is kept as it is.
            if first.is_empty() { first = chunk } else { rest.extend_from_slice(&chunk) }
        }
        Ok(if rest.is_empty() { first } else { [&first, &rest[..]].concat().into() })
    };
    let slow = |_| {
        Problem::new(StatusCode::REQUEST_TIMEOUT, "TIMED_OUT_REQUEST", "the body came too slowly")
    };
    tokio::time::timeout(patience, reading).await.map_err(slow)?
}

/// A body's share of the memory that all those being read may have together.
#[derive(Default)]
struct Held {
    bytes: usize,
    counted: usize,
}

static HELD: AtomicUsize = AtomicUsize::new(0);

impl Held {
    fn add(&mut self, bytes: usize, limit: usize) -> Result<(), Problem> {
        self.bytes += bytes;
        // Only the operator may send more than JSON's limit, and partners must not crowd that out.
        if self.bytes <= SMALL || limit > MAX_JSON_BYTES {
            return Ok(());
        }
        self.counted += bytes;
        if HELD.fetch_add(bytes, Ordering::Relaxed) + bytes <= ALL_BODIES {
            return Ok(());
        }
        let problem = Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "NF_CONGESTION",
            "too many large bodies are being read",
        );
        Err(problem.retry_after(Some(Duration::from_secs(1))))
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        if self.counted > 0 {
            HELD.fetch_sub(self.counted, Ordering::Relaxed);
        }
    }
}

/// A JSON object, with errors that name the member at fault.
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
        match error.inner().is_data() {
            true => wrong_member(&pointer(error.path()), error.inner()),
            false => not_json(error.into_inner()),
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
            let unused: u32 = 64 - bits.trim_start_matches('u').parse().unwrap_or(64);
            format!("{given}, expected a whole number from 0 to {}", u64::MAX >> unused)
        }
        Some((given, "i64")) => format!("{given}, expected a whole number"),
        _ => reason.to_owned(),
    };
    Problem::invalid_at(at, reason.chars().take(400).collect::<String>())
}

/// A JSON body. A patch may also be labelled as a merge patch.
pub struct Json<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Json<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        parse(&read_json(request).await?).map(Self)
    }
}

/// The bytes of a [`Json`] body.
pub async fn read_json(request: Request) -> Result<Bytes, Problem> {
    let types: &[_] =
        if request.method() == http::Method::PATCH { &[MERGE_PATCH, JSON] } else { &[JSON] };
    read(request, types, MAX_JSON_BYTES).await
}

/// An object with another's members too.
pub fn joined(mut value: Value, more: Value) -> Value {
    if let (Value::Object(members), Value::Object(more)) = (&mut value, more) {
        members.extend(more);
    }
    value
}
