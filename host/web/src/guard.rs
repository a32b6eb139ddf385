//! Decides which addresses may be called, so that a partner's callback URL cannot reach the
//! operator's internal network.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use http::Uri;
use ipnet::IpNet;

/// Admits public addresses, and any others that the operator has listed.
#[derive(Clone, Debug, Default)]
pub struct Guard {
    allowed: Arc<[IpNet]>,
    /// Whether anything but loopback may be called without TLS.
    plain_http: bool,
}

impl Guard {
    /// A guard that also admits `networks`.
    pub fn allowing(networks: &[IpNet]) -> Self {
        Self { allowed: networks.into(), plain_http: false }
    }

    /// Sets whether hosts other than loopback may be called without TLS.
    pub fn with_plain_http(self, plain_http: bool) -> Self {
        Self { plain_http, ..self }
    }

    /// A guard that admits everything, for URLs that come from the operator.
    pub fn unrestricted() -> Self {
        Self::allowing(&[IpNet::V4(Default::default()), IpNet::V6(Default::default())])
            .with_plain_http(true)
    }

    /// Whether a connection to `address` is allowed.
    pub fn admits(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        let public = match address {
            IpAddr::V4(address) => is_public_v4(address),
            IpAddr::V6(address) => is_public_v6(address),
        };
        public || self.allowed.iter().any(|network| network.contains(&address))
    }

    /// Parses `url`, and checks all that can be known without DNS. A name's addresses are checked
    /// when the client connects.
    pub fn check(&self, url: &str) -> Result<Uri, String> {
        let uri: Uri = url.parse().map_err(|_| "is not a URL")?;
        if url.len() > 2048 {
            return Err("may have at most 2048 bytes".into());
        }
        self.check_uri(&uri).map(|()| uri)
    }

    pub(crate) fn check_uri(&self, uri: &Uri) -> Result<(), String> {
        let (Some(scheme @ ("http" | "https")), Some(authority)) =
            (uri.scheme_str(), uri.authority())
        else {
            return Err("must be an absolute http or https URL".into());
        };
        if authority.host().is_empty() || authority.as_str().contains('@') {
            return Err("must have a host, and no user name".into());
        }

        let host = authority.host().trim_matches(['[', ']']).trim_end_matches('.');
        let addresses = match host.parse::<IpAddr>() {
            Ok(address) => vec![address.to_canonical()],
            Err(_) if host.eq_ignore_ascii_case("localhost") => {
                vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
            }
            Err(_) => Vec::new(),
        };
        if !addresses.is_empty() && !addresses.iter().any(|address| self.admits(*address)) {
            return Err(format!(
                "{host} is not a public address, and the operator has not allowed it"
            ));
        }

        if scheme == "http" && !self.plain_http && !addresses.iter().any(IpAddr::is_loopback) {
            return Err("must be https, since the operator has not set allow_plain_http".into());
        }
        Ok(())
    }
}

/// Whether `address` is outside the private and local ranges in IANA's registry of special-purpose
/// addresses.
fn is_public_v4(address: Ipv4Addr) -> bool {
    !matches!(
        address.octets(),
        [0 | 10 | 127 | 224.., ..]
            | [100, 64..=127, ..]
            | [169, 254, ..]
            | [172, 16..=31, ..]
            | [192, 168, ..]
            | [192, 0, 0, _]
            | [198, 18 | 19, ..]
    )
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    match address.octets() {
        // NAT64 and 6to4 lead to the IPv4 address inside them.
        [0, 0x64, 0xff, 0x9b, 0, 0, 0, 0, 0, 0, 0, 0, a, b, c, d]
        | [0x20, 0x02, a, b, c, d, ..] => is_public_v4(Ipv4Addr::new(a, b, c, d)),
        // Teredo.
        [0x20, 0x01, 0, 0, ..] => false,
        [first, ..] => first & 0xe0 == 0x20,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_public_addresses_pass_unless_listed() {
        let guard = Guard::allowing(&["10.1.0.0/16".parse().unwrap()]);
        let admits = |address: &str| guard.admits(address.parse().unwrap());
        for address in
            ["203.0.113.9", "2001:db8::1", "10.1.2.3", "::ffff:10.1.2.3", "64:ff9b::cb00:7109"]
        {
            assert!(admits(address), "{address}");
        }
        for address in [
            "127.0.0.1",
            "0.0.0.0",
            "10.2.0.1",
            "172.31.0.1",
            "192.168.0.1",
            "169.254.1.1",
            "100.64.0.1",
            "255.255.255.255",
            "::1",
            "::",
            "fe80::1",
            "fd00::1",
            "ff02::1",
            "::ffff:127.0.0.1",
            "64:ff9b::7f00:1",
            "2002:a02:1::",
        ] {
            assert!(!admits(address), "{address}");
        }
    }

    #[test]
    fn plain_http_goes_only_to_loopback_unless_the_operator_says_otherwise() {
        let guard = Guard::unrestricted().with_plain_http(false);
        for url in ["http://partner.example/", "http://10.0.0.1/", "HTTP://203.0.113.9/"] {
            assert!(guard.check(url).unwrap_err().contains("allow_plain_http"), "{url}");
            assert!(Guard::unrestricted().check(url).is_ok(), "{url}");
        }
        assert!(
            guard.check("http://127.0.0.1:9/").is_ok() && guard.check("http://localhost/").is_ok()
        );
    }

    #[test]
    fn a_url_is_refused_when_its_text_is_enough_to_tell() {
        for url in [
            "http://[::1]/",
            "http://LOCALHOST./",
            "ftp://a.example/",
            "/x",
            "http://u@a.example/",
            "http://a b/",
        ] {
            assert!(Guard::default().with_plain_http(true).check(url).is_err(), "{url}");
        }
        assert!(Guard::default().check("https://partner.example:8443/nidd?x=1").is_ok());
    }
}
