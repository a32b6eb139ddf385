//! What the operator sells, as the SLA says it and as the checks understand it.

use std::time::Duration;

use scef_core::identity::PartnerId;
use scef_core::meter::{self, Term, Unit};
use serde_json::{Value, json};

use super::OperatorPlan;
use crate::simulation::devices::device_of_imsi;
use crate::simulation::places::{LTE_M, Place};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Limit {
    /// A device's bytes for a month.
    Bundle,
    /// Both partners' packets for a day.
    Pool,
    /// A device's trickle.
    Overage,
    /// A device's packets in a visited network.
    Abroad,
    /// A device's rate on LTE-M.
    LteM,
    /// A partner's bytes for a day. It never fills, so it has every packet that is charged.
    Volume,
}

/// A packet pays the first of these that has room.
pub const TIERS: [Limit; 3] = [Limit::Bundle, Limit::Pool, Limit::Overage];

const WINDOWS: [(Limit, Duration); 3] = [
    (Limit::Overage, Duration::from_secs(10)),
    (Limit::Abroad, Duration::from_hours(24)),
    (Limit::LteM, Duration::from_secs(8)),
];

impl Limit {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bundle => "bundle",
            Self::Pool => "pool",
            Self::Overage => "overage",
            Self::Abroad => "abroad",
            Self::LteM => "lte-m",
            Self::Volume => "volume",
        }
    }

    pub fn amount(self, plan: OperatorPlan) -> u64 {
        let tight = match self {
            Self::Bundle => 20,
            Self::Pool => 6,
            Self::Overage => 1,
            Self::Abroad => 5,
            Self::LteM => 2,
            Self::Volume => return 2000,
        };
        if plan.is_tight { tight } else { tight * 100 }
    }

    /// What a packet of `size` bytes counts for.
    pub fn cost(self, size: u64) -> u64 {
        if matches!(self, Self::Bundle | Self::Volume) { size } else { 1 }
    }

    /// `None` for a calendar period, which ends at midnight.
    pub fn window(self) -> Option<Duration> {
        WINDOWS.iter().find(|(limit, _)| *limit == self).map(|(_, window)| *window)
    }

    pub fn thresholds(self) -> &'static [u8] {
        match self {
            Self::Bundle => &[50, 90],
            Self::Pool => &[50, 100],
            Self::Abroad => &[100],
            Self::Volume => &[2, 4],
            Self::Overage | Self::LteM => &[],
        }
    }

    /// The limits that apply only in such a place.
    pub fn special_to(place: Option<Place>) -> impl Iterator<Item = Self> {
        let abroad = place.is_some_and(Place::is_roaming).then_some(Self::Abroad);
        let lte_m = place.is_some_and(|place| place.radio == LTE_M).then_some(Self::LteM);
        abroad.into_iter().chain(lte_m)
    }
}

/// The SLA's `limits`. Each but the volume tags its packets with its name.
pub fn limits(plan: OperatorPlan) -> Value {
    let limit = |limit: Limit, more: Value| {
        let unit = if limit.cost(0) == 0 { "bytes" } else { "messages" };
        let mut written = json!({
            "name": limit.name(),
            "kind": "quota",
            "direction": "downlink",
            "per": "device",
            unit: limit.amount(plan),
        });
        if limit != Limit::Volume {
            written["tag"] = limit.name().into();
        }
        if !limit.thresholds().is_empty() {
            written["warn_at"] = limit.thresholds().into();
        }
        match limit.window() {
            Some(window) => written["window"] = format!("{window:?}").into(),
            None => written["time_zone"] = "Europe/Berlin".into(),
        }
        written.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        written
    };
    let overage = limit(Limit::Overage, json!({"kind": "rate"}));
    let pool = json!({"per": "pool", "pool": "reseller", "period": "day", "then": overage});
    json!([
        limit(Limit::Bundle, json!({"period": "month", "then": limit(Limit::Pool, pool)})),
        limit(Limit::Abroad, json!({"roaming": true})),
        limit(Limit::LteM, json!({"kind": "rate", "rat": "lte-m"})),
        limit(Limit::Volume, json!({"per": "partner", "period": "day"})),
    ])
}

/// Whose usage of which limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Account {
    pub limit: Limit,
    /// The pool is no one partner's.
    pub partner: Option<&'static str>,
    pub device: Option<usize>,
}

impl Account {
    /// Where a partner's packets to a device count.
    pub fn new(limit: Limit, partner: &PartnerId, device: usize) -> Self {
        let partner = ["acme", "globex"].into_iter().find(|name| *name == partner.as_str());
        Self {
            limit,
            partner: partner.filter(|_| limit != Limit::Pool),
            device: (!matches!(limit, Limit::Pool | Limit::Volume)).then_some(device),
        }
    }

    /// What one of the host's accounts stands for.
    pub fn recognize(account: &meter::Account) -> Self {
        let Some(partner) = &account.partner else {
            return Self { limit: Limit::Pool, partner: None, device: None };
        };
        let Some(imsi) = &account.device else { return Self::new(Limit::Volume, partner, 0) };
        let has_window = |(_, window): &&(Limit, Duration)| account.term == Term::Window(*window);
        let limit = match account.unit {
            Unit::Bytes => Limit::Bundle,
            Unit::Messages => WINDOWS.iter().find(has_window).unwrap().0,
        };
        Self::new(limit, partner, device_of_imsi(imsi))
    }
}
