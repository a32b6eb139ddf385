//! The networks that a device may be in. Each has one MME for each radio type.

use scef_core::network::Node;

use super::roaming::VISITED_REALM;

pub const NB_IOT: u32 = 1005;
pub const LTE_M: u32 = 1007;

pub struct Network {
    pub realm: &'static str,
    pub plmn: &'static str,
}

/// The home network comes first. The last is behind the IWK-SCEF.
pub const NETWORKS: [Network; 3] = [
    Network { realm: "example", plmn: "00101" },
    Network { realm: "neighbour.example", plmn: "00102" },
    Network { realm: VISITED_REALM, plmn: "26201" },
];

/// A network and a radio type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub plmn: &'static str,
    pub radio: u32,
}

impl Place {
    /// Where the devices of this MME are.
    pub fn of(node: &Node) -> Self {
        let network = NETWORKS.iter().find(|network| network.realm == node.realm.as_str());
        let radio = if node.host.as_str().starts_with("mme0") { NB_IOT } else { LTE_M };
        Self { plmn: network.unwrap().plmn, radio }
    }

    pub fn all() -> impl Iterator<Item = Self> {
        let radios = |plmn| [NB_IOT, LTE_M].map(|radio| Self { plmn, radio });
        NETWORKS.iter().map(|network| network.plmn).flat_map(radios)
    }

    pub fn is_roaming(self) -> bool {
        self.plmn != NETWORKS[0].plmn
    }
}
