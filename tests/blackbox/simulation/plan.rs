//! Who takes part in a run.

use std::time::Duration;

use scef_core::nidd::group::PAGE;

/// What a device does besides sending and receiving.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Profile {
    /// It uses the Reliable Data Service.
    pub rds: bool,
    /// It is mostly in a visited network, behind the IWK-SCEF.
    pub roams: bool,
}

impl Profile {
    pub const PLAIN: Self = Self { rds: false, roams: false };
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
}

/// The seed's remainders choose. Their divisors, and that of the rate of faults, share no factor.
impl Plan {
    pub fn plain(seed: u64) -> Self {
        let home_hosts = 1 + usize::from(seed % 3 == 2);
        Self { seed, home_hosts, devices: vec![Profile::PLAIN; 2], group: None }
    }

    pub fn rds(seed: u64) -> Self {
        Self { devices: vec![Profile { rds: true, roams: false }], ..Self::plain(seed) }
    }

    pub fn roaming(seed: u64) -> Self {
        Self { devices: vec![Profile { rds: false, roams: true }], ..Self::plain(seed) }
    }

    pub fn group(seed: u64) -> Self {
        let quiet_members = if seed % 59 == 23 { PAGE as usize + 2 } else { 3 };
        let group = Some(GroupPlan { quiet_members, deleted: seed % 4 == 1 });
        Self { devices: vec![Profile::PLAIN], group, ..Self::plain(seed) }
    }

    pub fn mixed(seed: u64) -> Self {
        let devices = vec![Profile { rds: seed.is_multiple_of(2), roams: true }];
        let group = Some(GroupPlan { quiet_members: 2, deleted: seed % 7 == 1 });
        Self { devices, group, ..Self::plain(seed) }
    }
}

impl Plan {
    /// All devices. They are numbered from 0, and the quiet members come last.
    pub fn population(&self) -> usize {
        self.devices.len() + self.group.map_or(0, |group| group.quiet_members)
    }

    /// Quiet members roam if any device does.
    pub fn profile(&self, device: usize) -> Profile {
        let quiet = Profile { rds: false, roams: self.has_roamers() };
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
