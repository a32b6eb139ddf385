//! The bodies of the CP provisioning API (clause 5.10.2).

use std::collections::{BTreeMap, BTreeSet};

use scef_core::cp::provisioning::{FailureCode, MAX_SETS};
use scef_core::cp::{Battery, CpSet, Subscription, TrafficProfile};
use scef_core::identity::{ExternalId, Msisdn, UserId};
use scef_core::pointer::Pointer;
use scef_core::time::Timestamp;
use scef_web::Problem;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::routes::FEATURES;
use super::schedule::{self, ScheduledCommunicationTime};
use crate::common::features::Features;
use crate::common::links::Links;
use crate::common::members::{Entries, Extensible, invalid, short_text};
use crate::common::wire::{self, DateTime, object};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct CpInfo {
    /// Read only so that a wrong one is refused: no feature is ever agreed.
    #[serde(rename = "supportedFeatures")]
    _supported_features: Option<Features>,
    mtc_provider_id: Option<String>,
    external_id: Option<ExternalId>,
    msisdn: Option<Msisdn>,
    external_group_id: Option<ExternalId>,
    cp_parameter_sets: Entries<CpParameterSet>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct CpParameterSet {
    set_id: String,
    validity_time: Option<DateTime>,
    periodic_communication_indicator: Option<Extensible<Indicator>>,
    communication_duration_time: Option<u32>,
    periodic_time: Option<u32>,
    scheduled_communication_time: Option<ScheduledCommunicationTime>,
    stationary_indication: Option<Extensible<Mobility>>,
    battery_inds: Option<Vec<Extensible<BatteryIndication>>>,
    traffic_profile: Option<Extensible<Profile>>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum Indicator {
    Periodically,
    OnDemand,
}

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum Mobility {
    Stationary,
    Mobile,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum BatteryIndication {
    BatteryRecharge,
    BatteryReplace,
    BatteryNoRecharge,
    BatteryNoReplace,
    NoBattery,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum Profile {
    SingleTransUl,
    SingleTransDl,
    DualTransUlFirst,
    DualTransDlFirst,
    MultiTrans,
}

const PROFILES: [(Profile, TrafficProfile); 5] = [
    (Profile::SingleTransUl, TrafficProfile::SingleUplink),
    (Profile::SingleTransDl, TrafficProfile::SingleDownlink),
    (Profile::DualTransUlFirst, TrafficProfile::UplinkFirst),
    (Profile::DualTransDlFirst, TrafficProfile::DownlinkFirst),
    (Profile::MultiTrans, TrafficProfile::Multiple),
];

/// What a [`CpInfo`] asks for.
pub(super) struct Offer {
    pub user: UserId,
    pub mtc_provider: Option<String>,
    pub sets: Vec<(String, CpSet)>,
}

impl CpInfo {
    pub(super) fn into_offer(self) -> Result<Offer, Problem> {
        let all = Pointer::to("cpParameterSets");
        let Entries(offered) = self.cp_parameter_sets;
        if !(1..=MAX_SETS).contains(&offered.len()) {
            return Err(invalid(&all, format!("must hold from 1 to {MAX_SETS} sets")));
        }
        let mut sets: Vec<(String, CpSet)> = Vec::new();
        for (label, set) in offered {
            let at = all.member(&label);
            let set = set.into_set(&at)?;
            if sets.iter().any(|(_, other)| other.id == set.id) {
                return Err(invalid(&at.member("setId"), "is in this request twice"));
            }
            sets.push((short_text(&at, label)?, set));
        }
        Ok(Offer {
            mtc_provider: wire::mtc_provider(self.mtc_provider_id)?,
            user: wire::user(
                &Pointer::ROOT,
                self.external_id,
                self.msisdn,
                self.external_group_id,
            )?,
            sets,
        })
    }
}

impl CpParameterSet {
    /// `at` is where it lies in the request.
    pub(super) fn into_set(self, at: &Pointer) -> Result<CpSet, Problem> {
        let indications = self.battery_inds.into_iter().flatten().filter_map(Extensible::known);
        let indications: BTreeSet<_> = indications.collect();
        let battery = (!indications.is_empty()).then(|| {
            battery(&indications)
                .ok_or_else(|| invalid(&at.member("batteryInds"), "contradict each other"))
        });
        let indicator = self.periodic_communication_indicator.and_then(Extensible::known);
        // The HSS may be given the two times only for periodic communication (TS 29.336 clause
        // 8.4.26). A time of 0 agrees that there is none.
        let periodic_time = |name, seconds: Option<u32>| match (indicator, seconds) {
            (Some(Indicator::OnDemand), Some(1..)) => {
                Err(invalid(&at.member(name), "cannot go with ON_DEMAND communication"))
            }
            (Some(Indicator::OnDemand), _) => Ok(None),
            _ => Ok(seconds),
        };
        let schedule = self
            .scheduled_communication_time
            .map(|time| time.into_schedule(&at.member("scheduledCommunicationTime")));
        let mobility = self.stationary_indication.and_then(Extensible::known);
        let profile = self.traffic_profile.and_then(Extensible::known);
        let profile = PROFILES.iter().find(|(named, _)| Some(*named) == profile);
        Ok(CpSet {
            id: short_text(&at.member("setId"), self.set_id)?,
            // In the whole seconds that the HSS gets, so that sets that end together there do here.
            valid_until: self
                .validity_time
                .map(|time| Timestamp::from_seconds(time.0.seconds_ceil())),
            periodic: indicator.map(|indicator| indicator == Indicator::Periodically),
            duration_seconds: periodic_time(
                "communicationDurationTime",
                self.communication_duration_time,
            )?,
            period_seconds: periodic_time("periodicTime", self.periodic_time)?,
            schedule: schedule.transpose()?,
            stationary: mobility.map(|mobility| mobility == Mobility::Stationary),
            battery: battery.transpose()?,
            traffic: profile.map(|(_, traffic)| *traffic),
        })
    }
}

fn battery(given: &BTreeSet<BatteryIndication>) -> Option<Battery> {
    use BatteryIndication::*;
    let has = |indication| given.contains(&indication);
    let contradictory = (has(NoBattery) && given.len() > 1)
        || (has(BatteryRecharge) && has(BatteryNoRecharge))
        || (has(BatteryReplace) && has(BatteryNoReplace));
    let battery = Battery {
        present: !has(NoBattery),
        replaceable: has(BatteryReplace),
        rechargeable: has(BatteryRecharge),
    };
    (!contradictory).then_some(battery)
}

pub(super) fn subscription(
    links: &Links,
    it: &Subscription,
    failed: &BTreeMap<String, FailureCode>,
) -> Value {
    let mut sets = Map::new();
    for each in &it.sets {
        // A set that was kept from before may have the key that a new one was given.
        let label = if sets.contains_key(&each.label) {
            format!("{}-{}", each.label, each.reference)
        } else {
            each.label.clone()
        };
        sets.insert(label, set(links, it, &each.set));
    }
    let body = json!({
        "self": links.subscription(&it.partner, it.id),
        "supportedFeatures": FEATURES,
        "mtcProviderId": it.mtc_provider,
        "cpParameterSets": sets,
        "cpReports": (!failed.is_empty()).then(|| reports(failed)),
    });
    object(body, Some(&it.user))
}

pub(super) fn set(links: &Links, subscription: &Subscription, set: &CpSet) -> Value {
    use BatteryIndication::*;
    let battery = set.battery.map(|battery| match battery {
        Battery { present: false, .. } => vec![NoBattery],
        Battery { replaceable, rechargeable, .. } => vec![
            if rechargeable { BatteryRecharge } else { BatteryNoRecharge },
            if replaceable { BatteryReplace } else { BatteryNoReplace },
        ],
    });
    let body = json!({
        "setId": set.id,
        "self": links.set(&subscription.partner, subscription.id, &set.id),
        "validityTime": set.valid_until.map(DateTime),
        "periodicCommunicationIndicator": set.periodic.map(|it| if it { Indicator::Periodically } else { Indicator::OnDemand }),
        "communicationDurationTime": set.duration_seconds,
        "periodicTime": set.period_seconds,
        "scheduledCommunicationTime": set.schedule.map(schedule::render),
        "stationaryIndication": set.stationary.map(|it| if it { Mobility::Stationary } else { Mobility::Mobile }),
        "batteryInds": battery,
        "trafficProfile": PROFILES.iter().find(|(_, it)| Some(*it) == set.traffic).map(|(named, _)| named),
    });
    object(body, None)
}

/// A CpReport for each failure code, under that code.
pub(super) fn reports(failed: &BTreeMap<String, FailureCode>) -> Map<String, Value> {
    let report = |code: &FailureCode| {
        let name = match code {
            FailureCode::Malfunction => "MALFUNCTION",
            FailureCode::Duplicated => "SET_ID_DUPLICATED",
            FailureCode::Other => "OTHER_REASON",
        };
        let ids: Vec<_> = failed.iter().filter(|(_, it)| *it == code).map(|(id, _)| id).collect();
        (name.to_owned(), json!({"setIds": ids, "failureCode": name}))
    };
    failed.values().map(report).collect()
}
