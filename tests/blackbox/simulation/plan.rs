//! Who takes part in a run.

use std::time::Duration;

use scef_core::nidd::group::PAGE;
use scef_core::time::Timestamp;

use super::START;
use super::operator::restrictions::Lever;
use super::operator::{EVENING, MIDNIGHT, OperatorPlan};

/// What a device does besides sending and receiving.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Profile {
    /// It uses the Reliable Data Service.
    pub rds: bool,
    /// It is mostly in a visited network, behind the IWK-SCEF.
    pub roams: bool,
    /// It changes its network and its radio type, reports both, and sends no uplinks.
    pub tours: bool,
}

impl Profile {
    pub const PLAIN: Self = Self { rds: false, roams: false, tours: false };
}

#[derive(Clone, Copy, Debug)]
pub struct GroupPlan {
    /// Members that have only the group's configuration, and send nothing.
    pub quiet_members: usize,
    /// The partner deletes the configuration while its last deliveries are under way.
    pub deleted: bool,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub seed: u64,
    pub home_hosts: usize,
    /// Those with a configuration and a story of their own. All are members of the group.
    pub devices: Vec<Profile>,
    pub group: Option<GroupPlan>,
    /// Without one, there is one partner, and its rules never change.
    pub operator: Option<OperatorPlan>,
}

/// The seed's remainders choose. Their divisors, and that of the rate of faults, share no factor.
impl Plan {
    pub fn plain(seed: u64) -> Self {
        let home_hosts = 1 + usize::from(seed % 3 == 2);
        Self { seed, home_hosts, devices: vec![Profile::PLAIN; 2], group: None, operator: None }
    }

    pub fn rds(seed: u64) -> Self {
        Self { devices: vec![Profile { rds: true, ..Profile::PLAIN }], ..Self::plain(seed) }
    }

    pub fn roaming(seed: u64) -> Self {
        Self { devices: vec![Profile { roams: true, ..Profile::PLAIN }], ..Self::plain(seed) }
    }

    pub fn group(seed: u64) -> Self {
        let quiet_members = if seed % 59 == 23 { PAGE as usize + 2 } else { 3 };
        let group = Some(GroupPlan { quiet_members, deleted: seed % 4 == 1 });
        Self { devices: vec![Profile::PLAIN], group, ..Self::plain(seed) }
    }

    pub fn mixed(seed: u64) -> Self {
        let devices = vec![Profile { rds: seed.is_multiple_of(2), roams: true, tours: false }];
        let group = Some(GroupPlan { quiet_members: 2, deleted: seed % 7 == 1 });
        Self { devices, group, ..Self::plain(seed) }
    }

    /// With only one lever, most failures would have no excuse.
    pub fn rules(seed: u64) -> Self {
        let levers = match seed % 7 {
            0 => &[Lever::Fault],
            1 => &[Lever::Coverage],
            _ => Lever::ALL,
        };
        Self::operated(seed, OperatorPlan { levers, is_tight: false })
    }

    pub fn tariffs(seed: u64) -> Self {
        let levers = if seed.is_multiple_of(7) { Lever::ALL } else { &[Lever::Network] };
        Self::operated(seed, OperatorPlan { levers, is_tight: true })
    }

    fn operated(seed: u64, operator: OperatorPlan) -> Self {
        let devices = vec![Profile { rds: false, roams: seed % 4 == 3, tours: true }; 3];
        let group = Some(GroupPlan { quiet_members: 3, deleted: false });
        Self { devices, group, operator: Some(operator), ..Self::plain(seed) }
    }
}

impl Plan {
    pub fn start(&self) -> Timestamp {
        let evening = Timestamp::from_millis(MIDNIGHT.millis() - EVENING.as_secs() * 1000);
        if self.operator.is_some() { evening } else { START }
    }

    /// All devices. They are numbered from 0, and the quiet members come last.
    pub fn population(&self) -> usize {
        self.devices.len() + self.group.map_or(0, |group| group.quiet_members)
    }

    /// Quiet members roam if any device does.
    pub fn profile(&self, device: usize) -> Profile {
        let quiet =
            Profile { rds: false, roams: self.has_roamers(), tours: self.operator.is_some() };
        self.devices.get(device).copied().unwrap_or(quiet)
    }

    pub fn has_roamers(&self) -> bool {
        self.devices.iter().any(|profile| profile.roams)
    }

    /// The partner's choice. A group's checks rest on when its notifications come.
    pub fn set_aside_after(&self) -> Option<u32> {
        (self.group.is_none() && self.seed % 7 < 2).then_some(1 + u32::from(self.seed % 7 == 1))
    }

    /// Whether some packets may wait until after the faults, and so must get through.
    pub fn has_patient_packets(&self) -> bool {
        self.devices.iter().any(|profile| *profile != Profile::PLAIN)
    }

    /// The longest that the SLA lets a packet wait.
    pub fn longest_wait(&self) -> Duration {
        if self.has_patient_packets() { Duration::from_hours(1) } else { Duration::from_mins(2) }
    }

    /// Scales the chance of a fault at each thing that a host does. At the full chance, no page of
    /// a large group would ever be finished.
    pub fn frailty(&self) -> f64 {
        if self.population() > PAGE as usize { 0.05 } else { 1.0 }
    }
}
