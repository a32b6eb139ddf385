//! The bodies that partners send to the CP provisioning API (TS 29.122 clause 5.10.2).

use std::collections::BTreeSet;

use scef_core::cp::provisioning::MAX_SETS;
use scef_core::cp::{Battery, CpSet, TrafficProfile};
use scef_core::identity::{ExternalId, Msisdn, UserId};
use scef_core::pointer::Pointer;
use scef_core::time::Timestamp;
use scef_web::Problem;
use serde::{Deserialize, Serialize};

use super::schedule::ScheduledCommunicationTime;
use crate::common::features::Features;
use crate::common::members::{Entries, Extensible, invalid, short_text};
use crate::common::wire::{self, DateTime};

/// None of the API's optional features applies to an SCEF (clause 5.10.4).
pub(super) const FEATURES: Features = Features(0);

/// The optional members that only this API's requests have.
pub(crate) const OPTIONAL_MEMBERS: &[&str] = &[
    "batteryInds",
    "communicationDurationTime",
    "daysOfWeek",
    "periodicCommunicationIndicator",
    "periodicTime",
    "scheduledCommunicationTime",
    "stationaryIndication",
    "timeOfDayEnd",
    "timeOfDayStart",
    "trafficProfile",
    "validityTime",
];

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct CpInfo {
    /// This is read only so that a malformed value is refused. No feature is ever agreed.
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
    periodic_communication_indicator: Option<Extensible<CommunicationIndicator>>,
    communication_duration_time: Option<u32>,
    periodic_time: Option<u32>,
    scheduled_communication_time: Option<ScheduledCommunicationTime>,
    stationary_indication: Option<Extensible<StationaryIndication>>,
    battery_inds: Option<Vec<Extensible<BatteryIndication>>>,
    traffic_profile: Option<Extensible<Profile>>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(super) enum CommunicationIndicator {
    Periodically,
    OnDemand,
}

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(super) enum StationaryIndication {
    Stationary,
    Mobile,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(super) enum BatteryIndication {
    BatteryRecharge,
    BatteryReplace,
    BatteryNoRecharge,
    BatteryNoReplace,
    NoBattery,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(super) enum Profile {
    SingleTransUl,
    SingleTransDl,
    DualTransUlFirst,
    DualTransDlFirst,
    MultiTrans,
}

/// Each traffic profile, as T8 names it and as the core does.
pub(super) const PROFILES: [(Profile, TrafficProfile); 5] = [
    (Profile::SingleTransUl, TrafficProfile::SingleUplink),
    (Profile::SingleTransDl, TrafficProfile::SingleDownlink),
    (Profile::DualTransUlFirst, TrafficProfile::UplinkFirst),
    (Profile::DualTransDlFirst, TrafficProfile::DownlinkFirst),
    (Profile::MultiTrans, TrafficProfile::Multiple),
];

/// What a [`CpInfo`] asks for, in the core's types.
pub(super) struct ValidCpInfo {
    pub user: UserId,
    pub mtc_provider: Option<String>,
    /// Each set, with its key in `cpParameterSets`.
    pub sets: Vec<(String, CpSet)>,
}

impl CpInfo {
    pub(super) fn validate(self) -> Result<ValidCpInfo, Problem> {
        let sets_at = Pointer::to("cpParameterSets");
        let Entries(offered) = self.cp_parameter_sets;
        if !(1..=MAX_SETS).contains(&offered.len()) {
            return Err(invalid(&sets_at, format!("must hold from 1 to {MAX_SETS} sets")));
        }

        let mut sets: Vec<(String, CpSet)> = Vec::new();
        for (label, set) in offered {
            let at = sets_at.member(&label);
            let set = set.into_set(&at)?;
            if sets.iter().any(|(_, other)| other.id == set.id) {
                return Err(invalid(&at.member("setId"), "is in this request twice"));
            }
            sets.push((short_text(&at, label)?, set));
        }

        Ok(ValidCpInfo {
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
    /// Checks and converts the set. `at` is its place in the request.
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
            (Some(CommunicationIndicator::OnDemand), Some(1..)) => {
                Err(invalid(&at.member(name), "cannot go with ON_DEMAND communication"))
            }
            (Some(CommunicationIndicator::OnDemand), _) => Ok(None),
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
            // The HSS gets whole seconds. Sets that expire together there must do so here too.
            valid_until: self
                .validity_time
                .map(|DateTime(time)| Timestamp::from_seconds(time.seconds_ceil())),
            periodic: indicator.map(|indicator| indicator == CommunicationIndicator::Periodically),
            duration_seconds: periodic_time(
                "communicationDurationTime",
                self.communication_duration_time,
            )?,
            period_seconds: periodic_time("periodicTime", self.periodic_time)?,
            schedule: schedule.transpose()?,
            stationary: mobility.map(|mobility| mobility == StationaryIndication::Stationary),
            battery: battery.transpose()?,
            traffic: profile.map(|(_, traffic)| *traffic),
        })
    }
}

/// The battery that the indications describe, or `None` if they contradict each other.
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
