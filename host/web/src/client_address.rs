//! The address that a request came from.

use std::net::{IpAddr, SocketAddr};

use http::HeaderMap;
use ipnet::IpNet;

/// The address of a request's client, behind any trusted proxies. A handler can extract it.
#[derive(Clone, Copy, Debug)]
pub struct ClientAddress(pub IpAddr);

impl ClientAddress {
    /// Finds the client of a request that came on a connection from `peer`.
    ///
    /// Each proxy adds its own client to the end of `X-Forwarded-For`. So the list can be believed
    /// from its end back to the first address that is not one of the trusted `proxies`.
    pub(crate) fn find(peer: IpAddr, headers: &HeaderMap, proxies: &[IpNet]) -> Self {
        let lines = headers.get_all("x-forwarded-for").into_iter().rev();
        let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
        let mut address = peer.to_canonical();
        while proxies.iter().any(|network| network.contains(&address))
            && let Some(client) = hops.next().and_then(parse_hop)
        {
            address = client.to_canonical();
        }
        Self(address)
    }
}

fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    hop.parse().ok().or_else(|| Some(hop.parse::<SocketAddr>().ok()?.ip()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_trusted_proxies_have_added_is_believed() {
        for (peer, header, client) in [
            ("10.0.0.1", "192.0.2.1, 198.51.100.1:4711, 10.0.0.2", "198.51.100.1"),
            ("203.0.113.1", "192.0.2.1", "203.0.113.1"),
            ("::ffff:10.0.0.1", "2001:db8::1", "2001:db8::1"),
            ("10.0.0.1", "192.0.2.1, unknown", "10.0.0.1"),
        ] {
            let headers = HeaderMap::from_iter([(
                "x-forwarded-for".parse().unwrap(),
                header.parse().unwrap(),
            )]);
            let found = ClientAddress::find(
                peer.parse().unwrap(),
                &headers,
                &["10.0.0.0/8".parse().unwrap()],
            );
            assert_eq!(found.0.to_string(), client);
        }
    }
}
