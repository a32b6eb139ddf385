//! A scenario as a person writes it. `docs/sandbox.md` describes the keys.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use scef_core::identity::{InvalidName, UserId};
use scef_core::policy::Direction;
use scef_core::time::{Timestamp, millis, written};
use scef_policy::tables::Tables;
use scef_policy::text::DurationText;
use scef_sim::{OrderError, Place};
use serde::Deserialize;

const MAX_DEVICES: u64 = 100_000;

/// The bounds on a scenario's duration, and on each period in it.
const LENGTHS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_hours(3660 * 24);

/// A scenario that has been checked. Make one with [`str::parse`], from its TOML.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    /// The title of its report.
    pub name: String,
    /// Decides when each device begins its flows, and the sizes of its packets.
    #[serde(default)]
    pub seed: u64,
    /// Tables for the policies, in place of any with the same names.
    #[serde(default)]
    pub tables: Tables,
    pub(super) start: Option<Timestamp>,
    #[serde(with = "written")]
    pub(super) duration: Duration,
    pub(super) fleet: Vec<Fleet>,
    #[serde(default)]
    pub(super) expect: Expect,
}

/// Devices that behave alike.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Fleet {
    /// The pattern of the devices' names, in which `{n}` counts from 1.
    names: String,
    pub count: u32,
    pub downlink: Option<Flow>,
    pub uplink: Option<Flow>,
    pub maximum_latency: Option<DurationText>,
    pub sleep: Option<Sleep>,
    #[serde(default)]
    pub bursts: Vec<Burst>,
    /// The network that the devices start in, if not their own.
    plmn: Option<String>,
    /// The radio type that they start with, if not NB-IoT.
    rat: Option<String>,
    #[serde(default)]
    pub moves: Vec<Move>,
}

/// Every device of the fleet changes its network, its radio type or both, at one instant.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Move {
    #[serde(with = "written")]
    pub at: Duration,
    plmn: Option<String>,
    rat: Option<String>,
}

impl Move {
    pub(super) fn place(&self) -> Result<Place, OrderError> {
        Place::parse(self.plmn.as_deref(), self.rat.as_deref())
    }
}

/// Packets at regular intervals.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Flow {
    pub size: Size,
    #[serde(with = "written")]
    pub every: Duration,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(
    untagged,
    expecting = "a size is up to 65535 bytes, written as 8 or as a range such as [8, 20]"
)]
pub(super) enum Size {
    Exactly(u16),
    Between([u16; 2]),
}

impl Size {
    pub(super) fn range(self) -> RangeInclusive<u16> {
        match self {
            Self::Exactly(size) => size..=size,
            Self::Between([min, max]) => min..=max,
        }
    }
}

/// A cycle of waking and sleeping.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Sleep {
    #[serde(with = "written")]
    pub awake: Duration,
    #[serde(with = "written")]
    pub asleep: Duration,
}

/// Several packets for every device of the fleet, all at one instant.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Burst {
    #[serde(with = "written")]
    pub at: Duration,
    pub direction: Direction,
    pub packets: u16,
    pub size: Size,
}

/// The bounds within which the scenario passes.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Expect {
    pub max_refused: Option<u64>,
    pub min_refused: Option<u64>,
    pub max_expired: Option<u64>,
    pub min_delivered: Option<u64>,
    pub max_delay: Option<DurationText>,
}

impl Fleet {
    pub(super) fn devices(&self) -> impl Iterator<Item = Result<UserId, InvalidName>> {
        (1..=self.count).map(|number| self.names.replace("{n}", &number.to_string()).parse())
    }

    /// Where the devices are at the start.
    pub(super) fn place(&self) -> Result<Place, OrderError> {
        Place::parse(self.plmn.as_deref(), self.rat.as_deref())
    }

    /// `seen` has the devices of the earlier fleets, and gets this one's.
    fn check(&self, duration: Duration, seen: &mut HashSet<UserId>) -> Result<(), String> {
        self.check_periods()?;
        self.check_sizes()?;
        self.check_places(duration)?;
        if self.bursts.iter().any(|burst| burst.at >= duration) {
            return Err("bursts.at: must be within the duration".into());
        }
        let has_traffic =
            self.downlink.is_some() || self.uplink.is_some() || !self.bursts.is_empty();
        if self.count == 0 || !has_traffic {
            return Err(
                "count: a fleet needs a device, and a downlink, an uplink or a burst".into()
            );
        }

        for device in self.devices() {
            let device = device.map_err(|error| format!("names: {error}"))?;
            if !seen.insert(device.clone()) {
                return Err(format!(
                    "names: {device} comes twice; put {{n}} in the name, and give each fleet its own"
                ));
            }
        }
        Ok(())
    }

    fn check_places(&self, duration: Duration) -> Result<(), String> {
        self.place().map_err(|error| error.to_string())?;
        for (index, change) in self.moves.iter().enumerate() {
            let place = change.place().map_err(|error| format!("moves[{index}].{error}"))?;
            if place == Place::default() {
                return Err(format!("moves[{index}]: needs a plmn or a rat"));
            }
            if change.at >= duration {
                return Err(format!("moves[{index}].at: must be within the duration"));
            }
        }
        Ok(())
    }

    fn check_periods(&self) -> Result<(), String> {
        let periods = [
            ("downlink.every", self.downlink.map(|flow| flow.every)),
            ("uplink.every", self.uplink.map(|flow| flow.every)),
            ("sleep.awake", self.sleep.map(|cycle| cycle.awake)),
            ("sleep.asleep", self.sleep.map(|cycle| cycle.asleep)),
        ];
        for (key, period) in periods {
            if period.is_some_and(|period| !LENGTHS.contains(&period)) {
                return Err(format!("{key}: must be from 1s to ten years"));
            }
        }
        Ok(())
    }

    fn check_sizes(&self) -> Result<(), String> {
        let downlink = self.downlink.iter().map(|flow| ("downlink", flow.size));
        let uplink = self.uplink.iter().map(|flow| ("uplink", flow.size));
        let bursts = self.bursts.iter().map(|burst| ("bursts", burst.size));
        for (key, size) in downlink.chain(uplink).chain(bursts) {
            if size.range().is_empty() || size.range().contains(&0) {
                return Err(format!("{key}.size: must be at least 1, with the smaller end first"));
            }
        }
        Ok(())
    }

    /// About how many things one of the fleet's devices does.
    fn events_per_device(&self, duration: Duration) -> u64 {
        let repeats = |period: Duration| millis(duration) / millis(period).max(1) + 1;
        let flows: u64 =
            self.downlink.iter().chain(&self.uplink).map(|flow| repeats(flow.every)).sum();
        let bursts: u64 = self.bursts.iter().map(|burst| u64::from(burst.packets) + 1).sum();
        let sleeps = self.sleep.map_or(0, |cycle| 2 * repeats(cycle.awake + cycle.asleep));
        1 + flows + bursts + sleeps + self.moves.len() as u64
    }
}

impl Scenario {
    pub(super) fn devices(&self) -> u64 {
        self.fleet.iter().map(|fleet| u64::from(fleet.count)).sum()
    }

    /// About how many things the fleets do.
    pub(crate) fn events(&self) -> u64 {
        let events = |fleet: &Fleet| {
            fleet.events_per_device(self.duration).saturating_mul(fleet.count.into())
        };
        self.fleet.iter().map(events).fold(0, u64::saturating_add)
    }
}

impl FromStr for Scenario {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let scef_lenient::Tree(tree) = toml::from_str(text)
            .map_err(|error| error.to_string().chars().take(1000).collect::<String>())?;
        let mut scenario: Self = scef_lenient::read(tree).map_err(|error| error.to_string())?;

        if scenario.name.len() > 200 {
            return Err("name: is over 200 bytes".into());
        }
        if !LENGTHS.contains(&scenario.duration) {
            return Err("duration: must be from 1s to ten years".into());
        }
        if !(1..=MAX_DEVICES).contains(&scenario.devices()) {
            return Err(format!("fleet: there must be from 1 to {MAX_DEVICES} devices in all"));
        }

        let mut seen = HashSet::new();
        for (index, fleet) in scenario.fleet.iter_mut().enumerate() {
            fleet
                .check(scenario.duration, &mut seen)
                .map_err(|error| format!("fleet[{index}].{error}"))?;
            fleet.moves.sort_by_key(|change| change.at);
        }
        Ok(scenario)
    }
}
