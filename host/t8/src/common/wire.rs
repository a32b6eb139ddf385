//! The data types that the T8 APIs share (TS 29.122 clause 5.2.1).

use base64::Engine as _;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use bytes::Bytes;
use scef_core::api::Api;
use scef_core::identity::{ExternalId, Msisdn, UserId};
use scef_core::immutable::ImmutableMembers;
use scef_core::notification::Callback;
use scef_core::outbox::Outbox;
use scef_core::pointer::Pointer;
use scef_core::time::Timestamp;
use scef_web::{Guard, Problem};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::{Value, json};

use crate::common::links::Links;
use crate::common::members::{Patchable, invalid, nullable, short_text};

/// The longest destination that is stored beside a WebSocket, where the guard does not check it.
const MAX_UNUSED_DESTINATION: usize = 2048;

/// Writes padding, and reads with or without it.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// A payload, which JSON carries in base64. It is never empty.
pub(crate) struct Base64(pub Bytes);

impl<'de> Deserialize<'de> for Base64 {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        // The decoder's own message would quote the payload.
        match BASE64.decode(String::deserialize(from)?) {
            Ok(bytes) if bytes.is_empty() => Err(de::Error::custom("must hold at least one byte")),
            Ok(bytes) => Ok(Self(bytes.into())),
            Err(_) => Err(de::Error::custom("is not base64")),
        }
    }
}

impl Serialize for Base64 {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&BASE64.encode(&self.0))
    }
}

/// A time, written as in RFC 3339.
#[derive(Clone, Copy)]
pub(crate) struct DateTime(pub Timestamp);

impl<'de> Deserialize<'de> for DateTime {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map(Self).map_err(de::Error::custom)
    }
}

impl Serialize for DateTime {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&self.0)
    }
}

/// The reason that is given when a request names no user, or more than one.
pub(crate) const ONE_USER: &str = "give exactly one of externalId, msisdn and externalGroupId";

/// The user that the object at `at` names, with exactly one of its three members.
pub(crate) fn user(
    at: &Pointer,
    external_id: Option<ExternalId>,
    msisdn: Option<Msisdn>,
    group: Option<ExternalId>,
) -> Result<UserId, Problem> {
    optional_user(at, external_id, msisdn, group)?
        .ok_or_else(|| Problem::missing_at(&at.member("externalId"), ONE_USER))
}

/// Like [`user`], but for a patch, which need not name a user.
pub(crate) fn optional_user(
    at: &Pointer,
    external_id: Option<ExternalId>,
    msisdn: Option<Msisdn>,
    group: Option<ExternalId>,
) -> Result<Option<UserId>, Problem> {
    match (external_id, msisdn, group) {
        (id, None, None) => Ok(id.map(UserId::External)),
        (None, Some(msisdn), None) => Ok(Some(UserId::Msisdn(msisdn))),
        (None, None, Some(group)) => Ok(Some(UserId::Group(group))),
        (_, Some(_), _) => Err(invalid(&at.member("msisdn"), ONE_USER)),
        (..) => Err(invalid(&at.member("externalGroupId"), ONE_USER)),
    }
}

/// Checks an `mtcProviderId`.
pub(crate) fn mtc_provider(id: Option<String>) -> Result<Option<String>, Problem> {
    id.map(|id| short_text(&Pointer::to("mtcProviderId"), id)).transpose()
}

/// Says whether the partner wants its notifications on a WebSocket.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(crate) struct WebsockNotifConfig {
    #[serde(default, deserialize_with = "nullable")]
    request_websocket_uri: Patchable<bool>,
}

impl WebsockNotifConfig {
    /// Whether the member is present and asks for a WebSocket.
    pub(crate) fn is_requested(config: &Option<Self>) -> bool {
        config.as_ref().is_some_and(|config| config.request_websocket_uri == Some(Some(true)))
    }
}

/// Reads the notification settings that a patch may repeat but not change.
pub(crate) fn immutable_callback_members(
    websocket: Patchable<WebsockNotifConfig>,
    test: Patchable<bool>,
) -> ImmutableMembers {
    let websocket = match websocket {
        Some(Some(config)) => config.request_websocket_uri,
        Some(None) => Some(None),
        None => None,
    };
    let is_on = |flag: Option<bool>| flag == Some(true);
    ImmutableMembers {
        websocket: websocket.map(is_on),
        test: test.map(is_on),
        ..ImmutableMembers::default()
    }
}

/// Reads how a new resource is to be notified.
pub(crate) fn callback(
    guard: &Guard,
    url: String,
    websocket: &Option<WebsockNotifConfig>,
    test: Option<bool>,
) -> Result<Callback, Problem> {
    let websocket = WebsockNotifConfig::is_requested(websocket);
    // With a WebSocket the destination is never called, so it may be anywhere.
    let is_unused = websocket && url.len() <= MAX_UNUSED_DESTINATION;
    let destination = if is_unused { url } else { destination(guard, url)? };
    Ok(Callback { destination, websocket, test: test == Some(true) })
}

/// Checks that the operator allows a `notificationDestination`.
pub(crate) fn destination(guard: &Guard, url: String) -> Result<String, Problem> {
    guard.check(&url).map_err(|reason| Problem::invalid("notificationDestination", reason))?;
    Ok(url)
}

/// The members of a resource that say how it is notified.
pub(crate) fn callback_members(links: &Links, api: Api, outbox: &Outbox) -> Value {
    let Callback { destination, websocket, test } = outbox.callback();
    let uri = websocket.then(|| links.websocket(&outbox.partner, api, outbox.resource));
    let config = uri.map(|uri| json!({"requestWebsocketUri": true, "websocketUri": uri}));
    json!({
        "notificationDestination": (!destination.is_empty()).then_some(destination),
        "requestTestNotification": test.then_some(true),
        "websockNotifConfig": config,
    })
}

/// Turns an empty list into `None`, because the schemas allow no empty list.
pub(crate) fn non_empty<T>(items: &[T]) -> Option<&[T]> {
    (!items.is_empty()).then_some(items)
}

/// Removes an object's `null` members, which stand for those that are absent.
pub(crate) fn without_nulls(mut object: Value) -> Value {
    if let Value::Object(members) = &mut object {
        members.retain(|_, member| !member.is_null());
    }
    object
}

/// Adds the `externalId`, `msisdn` or `externalGroupId` that names `user` to an object.
pub(crate) fn with_user(mut object: Value, user: &UserId) -> Value {
    if let Value::Object(members) = &mut object {
        members.insert(user.member().to_owned(), user.as_str().into());
    }
    object
}
