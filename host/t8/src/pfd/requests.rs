//! The bodies that partners send to the PFD management API (TS 29.122 clause 5.11.2).

use std::collections::BTreeMap;
use std::time::Duration;

use scef_core::immutable::ImmutableMembers;
use scef_core::notification::Callback;
use scef_core::pfd::management::CallbackChange;
use scef_core::pfd::{ApplicationChange, PfdPatch, filter};
use scef_core::pointer::Pointer;
use scef_web::{Guard, Problem};
use serde::Deserialize;

use crate::common::features::Features;
use crate::common::members::{Entries, Patchable, invalid, not_null, nullable, short_text};
use crate::common::wire::{self, WebsockNotifConfig};

/// DomainNameProtocol, PfdMgmtNotification, Notification_websocket, Notification_test_event and
/// PatchUpdate (clause 5.11.4).
pub(super) const FEATURES: Features = Features::numbered(&[1, 2, 3, 4, 7]);

/// The optional members that only this API's requests have.
pub(crate) const OPTIONAL_MEMBERS: &[&str] = &["allowedDelay", "dnProtocol"];

/// The known values of DomainNameProtocol. Its table says that `TSL_SCN` stands for `TLS_SCN`.
const PROTOCOLS: [&str; 5] = ["DNS_QNAME", "TLS_SNI", "TLS_SAN", "TSL_SCN", "TLS_SCN"];

/// How a body is to be read. The same types serve for both.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BodyKind {
    /// The whole resource, in a POST or a PUT.
    Whole,
    /// A merge patch (RFC 7396), in which `null` removes a member.
    Patch,
}

/// A PfdManagement or a PfdManagementPatch.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct PfdManagement {
    pub supported_features: Option<Features>,
    #[serde(default, deserialize_with = "nullable")]
    pfd_datas: Patchable<Entries<Option<PfdData>>>,
    #[serde(default, deserialize_with = "nullable")]
    notification_destination: Patchable<String>,
    #[serde(default, deserialize_with = "nullable")]
    request_test_notification: Patchable<bool>,
    #[serde(default, deserialize_with = "nullable")]
    websock_notif_config: Patchable<WebsockNotifConfig>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct PfdData {
    external_app_id: Option<String>,
    #[serde(default, deserialize_with = "nullable")]
    pfds: Patchable<Entries<Option<PfdBody>>>,
    #[serde(default, deserialize_with = "nullable")]
    allowed_delay: Patchable<u32>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
struct PfdBody {
    pfd_id: Option<String>,
    #[serde(default, deserialize_with = "nullable")]
    flow_descriptions: Patchable<Vec<String>>,
    #[serde(default, deserialize_with = "nullable")]
    urls: Patchable<Vec<String>>,
    #[serde(default, deserialize_with = "nullable")]
    domain_names: Patchable<Vec<String>>,
    #[serde(default, deserialize_with = "nullable")]
    dn_protocol: Patchable<String>,
}

/// An entry of a map, which may also hold its own id.
trait Identified {
    /// The member that holds the id.
    const MEMBER: &'static str;

    fn id(&self) -> Option<&String>;
}

impl Identified for PfdData {
    const MEMBER: &'static str = "externalAppId";

    fn id(&self) -> Option<&String> {
        self.external_app_id.as_ref()
    }
}

impl Identified for PfdBody {
    const MEMBER: &'static str = "pfdId";

    fn id(&self) -> Option<&String> {
        self.pfd_id.as_ref()
    }
}

/// Converts each entry of the map `name` in the object at `parent`. The result is keyed by the id
/// inside each entry or, if it has none, by the entry's key.
fn convert_entries<T: Identified, U>(
    parent: &Pointer,
    name: &str,
    map: Patchable<Entries<Option<T>>>,
    kind: BodyKind,
    convert: impl Fn(Pointer, &str, Option<T>) -> Result<U, Problem>,
) -> Result<BTreeMap<String, U>, Problem> {
    let map_at = parent.member(name);
    let entries = match kind {
        BodyKind::Whole => map.flatten(),
        BodyKind::Patch => not_null(parent, name, map)?,
    };
    let entries = entries.map(|Entries(entries)| entries).unwrap_or_default();
    if kind == BodyKind::Whole && entries.is_empty() {
        return Err(Problem::missing_at(&map_at, "must hold at least one entry"));
    }

    let mut converted = BTreeMap::new();
    for (key, entry) in entries {
        let at = map_at.member(&key);
        let (id_at, id) = match entry.as_ref().and_then(T::id) {
            Some(id) => (at.member(T::MEMBER), id.clone()),
            None => (at.clone(), key),
        };
        let id = short_text(&id_at, id)?;
        if converted.insert(id.clone(), convert(at, &id, entry)?).is_some() {
            return Err(invalid(&id_at, format!("{id:?} is there twice")));
        }
    }
    Ok(converted)
}

impl PfdManagement {
    /// Returns the change to each application, by its id, and the change to where reports go.
    pub(super) fn into_parts(
        mut self,
        guard: &Guard,
        kind: BodyKind,
    ) -> Result<(BTreeMap<String, ApplicationChange>, CallbackChange), Problem> {
        let convert = |at: Pointer, id: &str, data: Option<PfdData>| match data {
            Some(data) => data.into_change(at, id, kind),
            None if kind == BodyKind::Patch => Ok(ApplicationChange::Remove),
            None => Err(invalid(&at, "may be null only in a patch")),
        };
        // `pfdDatas` is optional in a patch, and clients write `null` for what they have not set.
        let applications = self.pfd_datas.take().filter(Option::is_some);
        let changes = convert_entries(&Pointer::ROOT, "pfdDatas", applications, kind, convert)?;

        let callback = match kind {
            BodyKind::Patch => self.into_callback_patch(guard)?,
            BodyKind::Whole => CallbackChange::Set(self.into_callback(guard)?),
        };
        Ok((changes, callback))
    }

    fn into_callback(self, guard: &Guard) -> Result<Callback, Problem> {
        let url = self.notification_destination.flatten();
        let websocket = self.websock_notif_config.flatten();
        let test = self.request_test_notification.flatten();
        if url.is_some() || WebsockNotifConfig::is_requested(&websocket) {
            wire::callback(guard, url.unwrap_or_default(), &websocket, test)
        } else if test == Some(true) {
            Err(Problem::missing("notificationDestination", "is required for a test notification"))
        } else {
            Ok(Callback::default())
        }
    }

    fn into_callback_patch(self, guard: &Guard) -> Result<CallbackChange, Problem> {
        let immutable = wire::immutable_callback_members(
            self.websock_notif_config,
            self.request_test_notification,
        );
        let destination = match self.notification_destination {
            None if immutable == ImmutableMembers::default() => return Ok(CallbackChange::Keep),
            None => None,
            Some(None) => Some(String::new()),
            Some(Some(url)) => Some(wire::destination(guard, url)?),
        };
        Ok(CallbackChange::Patch { destination, immutable })
    }
}

impl PfdData {
    /// Checks and converts the application called `id`. `at` is its place in the request.
    pub(super) fn into_change(
        self,
        at: Pointer,
        id: &str,
        kind: BodyKind,
    ) -> Result<ApplicationChange, Problem> {
        if self.external_app_id.is_some_and(|named| named != id) {
            return Err(invalid(
                &at.member(Self::MEMBER),
                format!("must be {id:?}, as in the path"),
            ));
        }

        let patch = |at: Pointer, _: &str, pfd: Option<PfdBody>| {
            pfd.map(|pfd| pfd.into_patch(at, kind)).transpose()
        };
        let pfds = convert_entries(&at, "pfds", self.pfds, kind, patch)?;
        let allowed_delay = self
            .allowed_delay
            .map(|delay| delay.map(|seconds| Duration::from_secs(seconds.into())));
        Ok(ApplicationChange::Set { at, pfds, allowed_delay, merge: kind == BodyKind::Patch })
    }
}

impl PfdBody {
    fn into_patch(self, at: Pointer, kind: BodyKind) -> Result<PfdPatch, Problem> {
        // A PFD with only its id is a deletion on Nu, but changes nothing in a merge patch. Either
        // may be meant, so it is refused.
        let lists = [&self.flow_descriptions, &self.urls, &self.domain_names];
        if kind == BodyKind::Patch
            && lists.iter().all(|list| list.is_none())
            && self.dn_protocol.is_none()
        {
            let reason = "has nothing to change; to remove the PFD, give null in its place";
            return Err(invalid(&at, reason));
        }

        let checked =
            |name, list: Patchable<Vec<String>>, check: fn(&str) -> Result<(), String>| {
                let list = list.map(Option::unwrap_or_default);
                for (index, text) in list.iter().flatten().enumerate() {
                    check(text).map_err(|reason| invalid(&at.member(name).item(index), reason))?;
                }
                Ok::<_, Problem>(list)
            };
        let is_known = |protocol: &Option<String>| {
            protocol.as_deref().is_none_or(|name| PROTOCOLS.contains(&name))
        };

        Ok(PfdPatch {
            flow_descriptions: checked(
                "flowDescriptions",
                self.flow_descriptions,
                filter::check_flow,
            )?,
            urls: checked("urls", self.urls, filter::check_url)?,
            domain_names: checked("domainNames", self.domain_names, filter::check_domain)?,
            domain_name_protocol: self.dn_protocol.filter(is_known),
            at,
        })
    }
}
