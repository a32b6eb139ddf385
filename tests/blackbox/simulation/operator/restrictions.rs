//! What the operator forbids, and what that means for a packet. No policy is asked here.

use scef_core::time::Timestamp;

use crate::simulation::Run;
use crate::simulation::devices::Name;
use crate::simulation::places::{LTE_M, NETWORKS, Place};

/// A curfew takes the first seconds of each cycle.
pub const CURFEW_SECONDS: u64 = 6;
pub const CURFEW_CYCLE_SECONDS: u64 = 15;

/// A kind of [`Restriction`].
#[derive(Clone, Copy, Debug)]
pub enum Lever {
    Network,
    Radio,
    Curfew,
    Device,
    Coverage,
    Fault,
}

/// The plugin that enforces a restriction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plugin {
    Rules,
    /// One that has only release 1's interfaces, and knows of no other names and no second question.
    Release1,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Restriction {
    Network(&'static str, Plugin),
    LteM,
    Curfew,
    /// A block list has one of this device's names. For `rules`, that list is a table.
    Device(usize, Name, Plugin),
    /// The SLA covers the group, and no device by itself.
    OnlyTheGroup,
    /// The SLA covers the devices, and not their group.
    OnlyDevices,
    /// A policy traps, or `rules` has lost its table.
    Fault(Plugin),
}

/// The restrictions that are in force from some time, until the next edition.
#[derive(Debug)]
pub struct Edition {
    pub from: Timestamp,
    pub restrictions: Vec<Restriction>,
}

/// All that a restriction may depend on.
#[derive(Clone, Copy, Debug)]
pub struct Situation {
    pub device: usize,
    pub is_for_group: bool,
    /// `None` while the device has no connection.
    pub place: Option<Place>,
    pub at: Timestamp,
}

impl Lever {
    pub const ALL: &[Self] = &[
        Self::Network,
        Self::Network,
        Self::Radio,
        Self::Curfew,
        Self::Device,
        Self::Device,
        Self::Device,
        Self::Coverage,
        Self::Fault,
    ];

    pub fn pull(self, run: &Run) -> Restriction {
        let fate = &run.fate;
        let plugin = [Plugin::Rules, Plugin::Release1][fate.below(2)];
        match self {
            Self::Network => Restriction::Network(NETWORKS[1 + fate.below(2)].plmn, plugin),
            Self::Radio => Restriction::LteM,
            Self::Curfew => Restriction::Curfew,
            Self::Device => {
                let name = [Name::External, Name::Msisdn][fate.below(2)];
                Restriction::Device(fate.below(run.plan.population()), name, plugin)
            }
            Self::Coverage if fate.one_in(3) => Restriction::OnlyDevices,
            Self::Coverage => Restriction::OnlyTheGroup,
            Self::Fault => Restriction::Fault(plugin),
        }
    }
}

impl Restriction {
    /// Whether no packet may leave in this situation.
    pub fn stops(self, situation: Situation) -> bool {
        let Situation { device, is_for_group, place, at } = situation;
        match self {
            Self::Network(plmn, _) => place.is_some_and(|place| place.plmn == plmn),
            Self::LteM => place.is_some_and(|place| place.radio == LTE_M),
            Self::Curfew => at.millis() / 1000 % CURFEW_CYCLE_SECONDS < CURFEW_SECONDS,
            Self::Device(blocked, ..) => device == blocked,
            Self::OnlyTheGroup => !is_for_group,
            Self::OnlyDevices => is_for_group,
            Self::Fault(_) => true,
        }
    }

    pub fn is_fault(self) -> bool {
        matches!(self, Self::Fault(_))
    }
}
