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

/// The members that no request needs. TS 29.500 clause 5.2.7.2 gives their faults a cause of their own.
const OPTIONAL: [&str; 27] = [
    "allowedDelay",
    "batteryInds",
    "communicationDurationTime",
    "daysOfWeek",
    "dnProtocol",
    "duration",
    "maximumLatency",
    "mtcProviderId",
    "niddDownlinkDataTransfers",
    "pdnEstablishmentOption",
    "periodicCommunicationIndicator",
    "periodicTime",
    "priority",
    "rdsPort",
    "rdsPorts",
    "reliableDataService",
    "requestTestNotification",
    "requestWebsocketUri",
    "scheduledCommunicationTime",
    "skipUeInquiry",
    "stationaryIndication",
    "supportedFeatures",
    "timeOfDayEnd",
    "timeOfDayStart",
    "trafficProfile",
    "validityTime",
    "websockNotifConfig",
];

/// The member at `at` is wrong.
pub(crate) fn invalid(at: &Pointer, reason: impl Display) -> Problem {
    with_its_cause(Problem::invalid_at(at, reason))
}

fn with_its_cause(mut problem: Problem) -> Problem {
    let is_name = |part: &&str| part.parse::<usize>().is_err();
    let name = problem.incorrect_member().and_then(|at| at.rsplit('/').find(is_name));
    if name.is_some_and(|name| OPTIONAL.contains(&name)) {
        problem.cause = "OPTIONAL_IE_INCORRECT";
    }
    problem
}

/// Reads a request's JSON.
pub(crate) fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Problem> {
    body::parse(bytes).map_err(with_its_cause)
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

/// What a patch gives for the member `name` of the object at `at`, which the resource must keep.
pub(crate) fn not_null<T>(
    at: &Pointer,
    name: &str,
    member: Patchable<T>,
) -> Result<Option<T>, Problem> {
    member
        .map(|value| value.ok_or_else(|| invalid(&at.member(name), "cannot be removed")))
        .transpose()
}

/// A value of an enumeration that later releases may add to. One that is unknown is ignored
/// (TS 29.500 clause 6.6.2).
#[derive(Clone, Copy)]
pub(crate) struct Extensible<T>(Option<T>);

impl<T> Extensible<T> {
    pub(crate) fn known(self) -> Option<T> {
        self.0
    }

    /// In a patch, an unknown value leaves the member as it is.
    pub(crate) fn patch(member: Patchable<Self>) -> Patchable<T> {
        member?.map_or(Some(None), |value| value.0.map(Some))
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Extensible<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let word = String::deserialize(from)?;
        Ok(Self(T::deserialize(StrDeserializer::<de::value::Error>::new(&word)).ok()))
    }
}

/// An object whose keys are the partner's. None may come twice, since the first would be lost.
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
                // In serde's words for a struct's member, from which the error gets its pointer.
                return Err(de::Error::custom(format_args!("duplicate field `{key}`")));
            }
            entries.insert(key, from.next_value()?);
        }
        Ok(Entries(entries))
    }
}

/// Free text that is stored, and perhaps passed to the network.
pub(crate) fn short_text(at: &Pointer, text: String) -> Result<String, Problem> {
    match (1..=256).contains(&text.len()) && !text.contains(char::is_control) {
        true => Ok(text),
        false => Err(invalid(at, "must be one line of 1 to 256 bytes")),
    }
}
