//! A range of IP addresses, as a configuration names it.

use std::net::IpAddr;

use ipnet::IpNet;
use scef_core::identity::excerpt;
use serde::Deserialize;

/// An address with a prefix length, or one address alone.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct IpNetwork(pub IpNet);

impl TryFrom<String> for IpNetwork {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let alone = || text.trim().parse::<IpAddr>().map(IpNet::from);
        text.trim().parse().or_else(|_| alone()).map(Self).map_err(|_| {
            format!("{:?} is not an IP address, or a network such as 192.0.2.0/24", excerpt(&text))
        })
    }
}
