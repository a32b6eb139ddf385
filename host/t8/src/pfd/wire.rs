//! The bodies of the PFD management API (clause 5.11.2).

use std::collections::BTreeMap;
use std::time::Duration;

use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::pfd::management::CallbackChange;
use scef_core::pfd::report::{AreaKind, FailureCode, Report};
use scef_core::pfd::{Application, Pfd, PfdPatch, Transaction, Wish};
use scef_core::policy::Api;
use scef_web::body::joined;
use scef_web::{Guard, Problem};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::Links;
use crate::features::Features;
use crate::wire::{self, WebsockNotifConfig, nullable, object, short_text, some};

/// A member of a merge patch: absent, `null`, or a value.
type Patchable<T> = Option<Option<T>>;

/// PfdManagement, and PfdManagementPatch.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct PfdManagement {
    pub supported_features: Option<Features>,
    pfd_datas: Option<BTreeMap<String, Option<PfdData>>>,
    notification_destination: Option<String>,
    request_test_notification: Option<bool>,
    websock_notif_config: Option<WebsockNotifConfig>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct PfdData {
    external_app_id: Option<String>,
    pfds: Option<BTreeMap<String, Option<PfdBody>>>,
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

/// An entry goes by the id inside it, if it has one, and otherwise by its key.
fn by_id<T, U>(
    path: &str,
    entries: BTreeMap<String, Option<T>>,
    id: impl Fn(&T) -> Option<&String>,
    convert: impl Fn(&str, Option<T>) -> Result<U, Problem>,
) -> Result<BTreeMap<String, U>, Problem> {
    let mut converted = BTreeMap::new();
    for (key, entry) in entries {
        let id = short_text(path, entry.as_ref().and_then(&id).cloned().unwrap_or(key))?;
        if converted.insert(id.clone(), convert(&id, entry)?).is_some() {
            return Err(Problem::invalid(path, format!("{id:?} is there twice")));
        }
    }
    Ok(converted)
}

impl PfdManagement {
    /// With `merge`, it is a merge patch, in which `null` removes.
    pub(super) fn into_parts(
        self,
        guard: &Guard,
        merge: bool,
    ) -> Result<(BTreeMap<String, Wish>, CallbackChange), Problem> {
        let applications = self.pfd_datas.unwrap_or_default();
        if !merge && (applications.is_empty() || applications.values().any(Option::is_none)) {
            return Err(Problem::missing(
                "pfdDatas",
                "must hold at least one application, and no null",
            ));
        }
        let wish = |id: &str, data: Option<PfdData>| {
            data.map_or(Ok(Wish::Remove), |data| data.into_wish(id, merge))
        };
        let wishes = by_id("pfdDatas", applications, |data| data.external_app_id.as_ref(), wish)?;
        let websocket = self.websock_notif_config;
        let callback = match self.notification_destination {
            Some(url) if merge => CallbackChange::Destination(wire::destination(guard, url)?),
            None if merge || !WebsockNotifConfig::is_wanted(&websocket) => CallbackChange::Keep,
            url => CallbackChange::Set(wire::callback(
                guard,
                url.unwrap_or_default(),
                &websocket,
                self.request_test_notification,
            )?),
        };
        Ok((wishes, callback))
    }
}

impl PfdData {
    pub(super) fn into_wish(self, id: &str, merge: bool) -> Result<Wish, Problem> {
        if self.external_app_id.is_some_and(|named| named != id) {
            return Err(Problem::invalid(
                "externalAppId",
                format!("must be {id:?}, as in the path"),
            ));
        }
        let patch = |_: &str, pfd: Option<PfdBody>| {
            Ok(pfd.map(|pfd| PfdPatch {
                flow_descriptions: pfd.flow_descriptions.map(Option::unwrap_or_default),
                urls: pfd.urls.map(Option::unwrap_or_default),
                domain_names: pfd.domain_names.map(Option::unwrap_or_default),
                domain_name_protocol: pfd.dn_protocol.map(|it| it.filter(|name| name.len() <= 32)),
            }))
        };
        let pfds = by_id("pfds", self.pfds.unwrap_or_default(), |pfd| pfd.pfd_id.as_ref(), patch)?;
        let allowed_delay = self
            .allowed_delay
            .map(|delay| delay.map(|seconds| Duration::from_secs(seconds.into())));
        Ok(Wish::Set { pfds, allowed_delay, merge })
    }
}

pub(super) fn transaction(
    links: &Links,
    partner: &PartnerId,
    it: &Transaction,
    failures: &[Report],
) -> Value {
    let applications = it
        .applications
        .iter()
        .map(|(id, each)| (id.clone(), application(links, partner, it.id, id, each)));
    let by_code: Map<_, _> =
        merged(failures).iter().map(|it| (code(it.code).to_owned(), report(it))).collect();
    let body = json!({
        "self": links.transaction(partner, it.id),
        "supportedFeatures": Features(it.features),
        "pfdDatas": applications.collect::<Map<_, _>>(),
        "pfdReports": Some(by_code).filter(|all| !all.is_empty()),
    });
    let callback = it.outbox.as_ref().map(|outbox| wire::callback_members(links, Api::Pfd, outbox));
    object(joined(body, callback.unwrap_or_default()), None)
}

pub(super) fn application(
    links: &Links,
    partner: &PartnerId,
    transaction: ResourceId,
    id: &str,
    it: &Application,
) -> Value {
    let pfd = |pfd: &Pfd| {
        let body = json!({
            "pfdId": pfd.id,
            "flowDescriptions": some(&pfd.flow_descriptions),
            "urls": some(&pfd.urls),
            "domainNames": some(&pfd.domain_names),
            "dnProtocol": pfd.domain_name_protocol,
        });
        (pfd.id.clone(), object(body, None))
    };
    let body = json!({
        "externalAppId": id,
        "self": links.application(partner, transaction, id),
        "pfds": it.pfds.iter().map(pfd).collect::<Map<_, _>>(),
        "allowedDelay": it.allowed_delay.map(|delay| delay.as_secs()),
        "cachingTime": it.caching_time.map(|time| time.as_secs()),
    });
    object(body, None)
}

/// One report for each failure code.
pub(super) fn merged(reports: &[Report]) -> Vec<Report> {
    let mut by_code = BTreeMap::<FailureCode, Report>::new();
    for report in reports {
        let all = by_code
            .entry(report.code)
            .or_insert_with(|| Report { applications: Vec::new(), ..report.clone() });
        all.applications.extend(report.applications.iter().cloned());
        all.caching_time = all.caching_time.max(report.caching_time);
    }
    by_code.into_values().collect()
}

pub(crate) fn report(report: &Report) -> Value {
    let member = |kind: &AreaKind| match kind {
        AreaKind::Cell => "cellIds",
        AreaKind::Enodeb => "enodeBIds",
        AreaKind::RoutingArea => "routingAreaIds",
        AreaKind::TrackingArea => "trackingAreaIds",
    };
    let area: Map<_, _> =
        report.area.iter().map(|(kind, ids)| (member(kind).to_owned(), json!(ids))).collect();
    let body = json!({
        "externalAppIds": report.applications,
        "failureCode": code(report.code),
        "cachingTime": report.caching_time.map(|time| time.as_secs()),
        "locationArea": (!area.is_empty()).then(|| json!({"locationArea": area})),
    });
    object(body, None)
}

fn code(code: FailureCode) -> &'static str {
    match code {
        FailureCode::Malfunction => "MALFUNCTION",
        FailureCode::ResourceLimitation => "RESOURCE_LIMITATION",
        FailureCode::ShortDelay => "SHORT_DELAY",
        FailureCode::Duplicated => "APP_ID_DUPLICATED",
        FailureCode::PartialFailure => "PARTIAL_FAILURE",
        FailureCode::Other => "OTHER_REASON",
    }
}
