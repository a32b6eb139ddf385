//! A scenario as a person writes it. `docs/sandbox.md` describes the keys.

use std::collections::HashSet;
use std::str::FromStr;
use std::time::Duration;

use scef_core::identity::{InvalidName, UserId};
use scef_core::policy::Direction;
use scef_core::time::Timestamp;
use scef_core::time::{millis, written};
use scef_policy::text::DurationText;
use serde::Deserialize;

const MAX_DEVICES: u64 = 100_000;
const LENGTHS: std::ops::RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_hours(3660 * 24);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    pub name: String,
    #[serde(default)]
    pub seed: u64,
    pub(super) start: Option<Timestamp>,
    #[serde(with = "written")]
    pub(super) duration: Duration,
    pub(super) fleet: Vec<Fleet>,
    #[serde(default)]
    pub(super) expect: Expect,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Fleet {
    /// `{n}` counts from 1.
    names: String,
    pub count: u32,
    pub downlink: Option<Flow>,
    pub uplink: Option<Flow>,
    pub maximum_latency: Option<DurationText>,
    pub sleep: Option<Sleep>,
    #[serde(default)]
    pub bursts: Vec<Burst>,
}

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
    pub(super) fn range(self) -> std::ops::RangeInclusive<u16> {
        match self {
            Self::Exactly(size) => size..=size,
            Self::Between([least, most]) => least..=most,
        }
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Sleep {
    #[serde(with = "written")]
    pub awake: Duration,
    #[serde(with = "written")]
    pub asleep: Duration,
}

/// For every device of the fleet, at once.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Burst {
    #[serde(with = "written")]
    pub at: Duration,
    pub direction: Direction,
    pub packets: u16,
    pub size: Size,
}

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

    fn check(&self, duration: Duration, seen: &mut HashSet<UserId>) -> Result<(), String> {
        let flows = [("downlink", self.downlink), ("uplink", self.uplink)];
        let mut lengths: Vec<_> = flows
            .iter()
            .filter_map(|(key, flow)| Some((format!("{key}.every"), (*flow)?.every)))
            .collect();
        lengths.extend(
            self.sleep.iter().flat_map(|it| {
                [("sleep.awake".into(), it.awake), ("sleep.asleep".into(), it.asleep)]
            }),
        );
        if let Some((key, _)) = lengths.iter().find(|(_, length)| !LENGTHS.contains(length)) {
            return Err(format!("{key}: must be from 1s to ten years"));
        }
        let sizes = flows.iter().filter_map(|(key, flow)| Some((*key, (*flow)?.size)));
        let mut sizes = sizes.chain(self.bursts.iter().map(|burst| ("bursts", burst.size)));
        if let Some((key, _)) =
            sizes.find(|(_, size)| size.range().is_empty() || size.range().contains(&0))
        {
            return Err(format!("{key}.size: must be at least 1, with the smaller end first"));
        }
        if self.bursts.iter().any(|burst| burst.at >= duration) {
            return Err("bursts.at: must be within the duration".into());
        }
        if self.count == 0
            || (self.downlink.is_none() && self.uplink.is_none() && self.bursts.is_empty())
        {
            return Err(
                "count: a fleet needs a device, and a downlink, an uplink or a burst".into()
            );
        }
        self.devices().try_for_each(|device| match device.map_err(|error| format!("names: {error}"))? {
            device if seen.insert(device.clone()) => Ok(()),
            device => Err(format!("names: {device} comes twice; put {{n}} in the name, and give each fleet its own")),
        })
    }

    /// For each device.
    fn events(&self, duration: Duration) -> u64 {
        let times = |period: Duration| millis(duration) / millis(period).max(1) + 1;
        let flows: u64 =
            self.downlink.iter().chain(&self.uplink).map(|flow| times(flow.every)).sum();
        let bursts: u64 = self.bursts.iter().map(|burst| u64::from(burst.packets) + 1).sum();
        1 + flows + bursts + self.sleep.map_or(0, |it| 2 * times(it.awake + it.asleep))
    }
}

impl Scenario {
    pub(super) fn devices(&self) -> u64 {
        self.fleet.iter().map(|fleet| u64::from(fleet.count)).sum()
    }

    /// About how many things the fleets do.
    pub fn events(&self) -> u64 {
        let events = |fleet: &Fleet| fleet.events(self.duration).saturating_mul(fleet.count.into());
        self.fleet.iter().map(events).fold(0, u64::saturating_add)
    }
}

impl FromStr for Scenario {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let scef_lenient::Tree(tree) = toml::from_str(text)
            .map_err(|error| error.to_string().chars().take(1000).collect::<String>())?;
        let scenario: Self = scef_lenient::read(tree).map_err(|error| error.to_string())?;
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
        for (place, fleet) in scenario.fleet.iter().enumerate() {
            fleet
                .check(scenario.duration, &mut seen)
                .map_err(|flaw| format!("fleet[{place}].{flaw}"))?;
        }
        Ok(scenario)
    }
}
