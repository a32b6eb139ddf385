//! A range of IP addresses, as it is written in the configuration.

use std::net::IpAddr;

use ipnet::IpNet;
use scef_core::identity::excerpt;
use serde::Deserialize;

/// An address with a prefix length, such as `192.0.2.0/24`, or a single address.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct IpNetwork(pub IpNet);

impl TryFrom<String> for IpNetwork {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let trimmed = text.trim();
        let network = trimmed.parse().or_else(|_| trimmed.parse::<IpAddr>().map(IpNet::from));
        network.map(Self).map_err(|_| {
            format!("{:?} is not an IP address, or a network such as 192.0.2.0/24", excerpt(&text))
        })
    }
}
