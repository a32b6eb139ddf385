//! Reading the members of a request, and pointing at the one that is wrong.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::marker::PhantomData;

use axum::extract::{FromRequest, Request};
use scef_core::pointer::Pointer;
use scef_web::{Problem, body};
use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Deserializer};

/// The optional members that several APIs have. Each API lists the rest of its own.
const SHARED_OPTIONAL_MEMBERS: &[&str] = &[
    "mtcProviderId",
    "requestTestNotification",
    "requestWebsocketUri",
    "supportedFeatures",
    "websockNotifConfig",
];

/// The 400 that says why the member at `at` is wrong.
pub(crate) fn invalid(at: &Pointer, reason: impl Display) -> Problem {
    mark_if_optional(Problem::invalid_at(at, reason))
}

/// Gives a fault in an optional member its own cause (TS 29.500 clause 5.2.7.2).
fn mark_if_optional(mut problem: Problem) -> Problem {
    // A fault in an item of a list counts as a fault in the list.
    let is_name = |part: &&str| part.parse::<usize>().is_err();
    let name = problem.incorrect_member().and_then(|at| at.rsplit('/').find(is_name));
    if name.is_some_and(is_optional) {
        problem.cause = "OPTIONAL_IE_INCORRECT";
    }
    problem
}

fn is_optional(name: &str) -> bool {
    SHARED_OPTIONAL_MEMBERS.contains(&name)
        || crate::OPTIONAL_MEMBERS.iter().any(|names| names.contains(&name))
}

/// Reads a request's JSON.
pub(crate) fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Problem> {
    body::parse(bytes).map_err(mark_if_optional)
}

/// The JSON body of a request that takes no `Idempotency-Key`.
pub(crate) struct Body<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        parse(&body::read_json(request).await?).map(Self)
    }
}

/// A member of a merge patch (RFC 7396): absent, `null`, or a value.
pub(crate) type Patchable<T> = Option<Option<T>>;

/// Reads a [`Patchable`]. Use with `#[serde(default)]`.
pub(crate) fn nullable<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    from: D,
) -> Result<Patchable<T>, D::Error> {
    Option::deserialize(from).map(Some)
}

/// Refuses `null` for a member that a patch may change but not remove. The member is called `name`,
/// and is in the object at `at`.
pub(crate) fn not_null<T>(
    at: &Pointer,
    name: &str,
    member: Patchable<T>,
) -> Result<Option<T>, Problem> {
    member
        .map(|value| value.ok_or_else(|| invalid(&at.member(name), "cannot be removed")))
        .transpose()
}

/// A value of an enumeration that later 3GPP releases may add to. An unknown value is ignored (TS
/// 29.500 clause 6.6.2).
#[derive(Clone, Copy)]
pub(crate) struct Extensible<T>(Option<T>);

impl<T> Extensible<T> {
    /// The value, unless it is unknown.
    pub(crate) fn known(self) -> Option<T> {
        self.0
    }

    /// In a patch, an unknown value leaves the member as it is.
    pub(crate) fn patch(member: Patchable<Self>) -> Patchable<T> {
        match member? {
            Some(value) => value.known().map(Some),
            None => Some(None),
        }
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Extensible<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let word = String::deserialize(from)?;
        Ok(Self(T::deserialize(StrDeserializer::<de::value::Error>::new(&word)).ok()))
    }
}

/// An object whose keys the partner chooses. A repeated key is refused, since its first value would
/// be lost.
pub(crate) struct Entries<T>(pub BTreeMap<String, T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Entries<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_map(EntriesVisitor(PhantomData))
    }
}

struct EntriesVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> de::Visitor<'de> for EntriesVisitor<T> {
    type Value = Entries<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut from: A) -> Result<Entries<T>, A::Error> {
        let mut entries = BTreeMap::new();
        while let Some(key) = from.next_key::<String>()? {
            if entries.contains_key(&key) {
                // The error's pointer is read from this wording, which is serde's own for a struct.
                return Err(de::Error::custom(format_args!("duplicate field `{key}`")));
            }
            entries.insert(key, from.next_value()?);
        }
        Ok(Entries(entries))
    }
}

/// Checks free text that will be stored, and perhaps passed to the network.
pub(crate) fn short_text(at: &Pointer, text: String) -> Result<String, Problem> {
    if !(1..=256).contains(&text.len()) || text.contains(char::is_control) {
        return Err(invalid(at, "must be one line of 1 to 256 bytes"));
    }
    Ok(text)
}
