//! The bodies that partners receive from the CP provisioning API (TS 29.122 clause 5.10.2).

use std::collections::BTreeMap;

use scef_core::cp::provisioning::FailureCode;
use scef_core::cp::{Battery, CpSet, Subscription};
use serde_json::{Map, Value, json};

use super::requests::{
    BatteryIndication, CommunicationIndicator, FEATURES, PROFILES, StationaryIndication,
};
use super::schedule;
use crate::common::links::Links;
use crate::common::wire::{DateTime, with_user, without_nulls};

/// Why each set that was not stored has failed, by set id.
pub(super) type Failures = BTreeMap<String, FailureCode>;

/// A CpInfo, with reports on the sets that have `failed`.
pub(super) fn subscription(links: &Links, subscription: &Subscription, failed: &Failures) -> Value {
    let mut sets = Map::new();
    for stored in &subscription.sets {
        // A set that was kept from an earlier request may have the same key as a new one.
        let label = if sets.contains_key(&stored.label) {
            format!("{}-{}", stored.label, stored.reference)
        } else {
            stored.label.clone()
        };
        sets.insert(label, set(links, subscription, &stored.set));
    }

    let body = json!({
        "self": links.subscription(&subscription.partner, subscription.id),
        "supportedFeatures": FEATURES,
        "mtcProviderId": subscription.mtc_provider,
        "cpParameterSets": sets,
        "cpReports": (!failed.is_empty()).then(|| reports(failed)),
    });
    with_user(without_nulls(body), &subscription.user)
}

/// A CpParameterSet.
pub(super) fn set(links: &Links, subscription: &Subscription, set: &CpSet) -> Value {
    use CommunicationIndicator::{OnDemand, Periodically};
    use StationaryIndication::{Mobile, Stationary};

    let indicator = set.periodic.map(|periodic| if periodic { Periodically } else { OnDemand });
    let mobility = set.stationary.map(|stationary| if stationary { Stationary } else { Mobile });
    let profile = PROFILES.iter().find(|(_, traffic)| Some(*traffic) == set.traffic);
    without_nulls(json!({
        "setId": set.id,
        "self": links.set(&subscription.partner, subscription.id, &set.id),
        "validityTime": set.valid_until.map(DateTime),
        "periodicCommunicationIndicator": indicator,
        "communicationDurationTime": set.duration_seconds,
        "periodicTime": set.period_seconds,
        "scheduledCommunicationTime": set.schedule.map(schedule::body),
        "stationaryIndication": mobility,
        "batteryInds": set.battery.map(battery_indications),
        "trafficProfile": profile.map(|(name, _)| name),
    }))
}

fn battery_indications(battery: Battery) -> Vec<BatteryIndication> {
    use BatteryIndication::*;

    if !battery.present {
        return vec![NoBattery];
    }
    vec![
        if battery.rechargeable { BatteryRecharge } else { BatteryNoRecharge },
        if battery.replaceable { BatteryReplace } else { BatteryNoReplace },
    ]
}

/// A CpReport for each failure code, under that code.
pub(super) fn reports(failed: &Failures) -> Map<String, Value> {
    let report = |code: &FailureCode| {
        let name = match code {
            FailureCode::Malfunction => "MALFUNCTION",
            FailureCode::Duplicated => "SET_ID_DUPLICATED",
            FailureCode::Other => "OTHER_REASON",
        };
        let with_code = failed.iter().filter(|(_, other)| *other == code);
        let ids: Vec<_> = with_code.map(|(id, _)| id).collect();
        (name.to_owned(), json!({"setIds": ids, "failureCode": name}))
    };
    failed.values().map(report).collect()
}
