//! Checks of a configuration that its types cannot make.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use scef_diameter::node::{Role, Transport};
use scef_web::Guard;

use super::Config;

impl Config {
    pub(super) fn check(&self) -> Result<()> {
        self.check_listeners()?;
        self.check_urls()?;
        self.check_issuers()?;
        self.check_peers()?;
        self.check_ranges()?;
        self.log.filter().map(drop).context("log.level")
    }

    fn check_listeners(&self) -> Result<()> {
        let Self { t8, admin, diameter, .. } = self;
        let over_tcp = diameter.listeners().filter(|(transport, _)| *transport != Transport::Sctp);
        let mut listeners =
            [t8.listen, admin.listen].into_iter().chain(over_tcp.map(|(_, address)| address));
        let mut seen = HashSet::new();
        if let Some(duplicate) =
            listeners.find(|address| address.port() != 0 && !seen.insert(*address))
        {
            bail!("two of t8.listen, admin.listen and Diameter's listeners are both {duplicate}");
        }
        ensure!(
            diameter.tls.is_some()
                || diameter.listeners().all(|(transport, _)| transport != Transport::Tls),
            "diameter.tls: it is needed, to listen for TLS"
        );

        for (section, address, may_be_public) in [
            ("t8", t8.listen, t8.tls.is_some() || t8.allow_plain_http),
            ("admin", admin.listen, admin.tls.is_some() || admin.allow_plain_http),
        ] {
            ensure!(
                may_be_public || address.ip().to_canonical().is_loopback(),
                "{section}.listen: {address} is not on loopback; set {section}.tls, or {section}.allow_plain_http = true"
            );
        }
        Ok(())
    }

    fn check_urls(&self) -> Result<()> {
        let Self { t8, admin, pfdf, traces, .. } = self;
        for (key, url, plain_http) in [
            ("t8.api_root", t8.api_root.as_ref(), true),
            ("t8.issuer.jwks_url", t8.issuer.as_ref().map(|issuer| &issuer.jwks_url), false),
            ("admin.issuer.jwks_url", admin.issuer.as_ref().map(|issuer| &issuer.jwks_url), false),
            ("pfdf.url", pfdf.url.as_ref(), pfdf.allow_plain_http),
            ("pfdf.notification_root", pfdf.notification_root.as_ref(), true),
            ("traces.url", traces.url.as_ref(), traces.allow_plain_http),
        ] {
            let guard = Guard::unrestricted().with_plain_http(plain_http);
            if let Some(url) = url {
                guard.check(url).map_err(|reason| anyhow!("{key}: {reason}"))?;
            }
        }
        Ok(())
    }

    fn check_issuers(&self) -> Result<()> {
        let has_roles = self.admin.issuer.as_ref().is_none_or(|issuer| !issuer.roles.is_empty());
        ensure!(
            has_roles,
            "admin.issuer.roles: give at least one, such as {{ scef-admins = \"admin\" }}"
        );

        let has_no_roles = self
            .t8
            .issuer
            .as_ref()
            .is_none_or(|issuer| issuer.roles.is_empty() && issuer.roles_claim.is_none());
        ensure!(
            has_no_roles,
            "t8.issuer.roles: partners have no roles; their SLAs say what they may do"
        );
        Ok(())
    }

    fn check_peers(&self) -> Result<()> {
        let role = self.diameter.role;
        let vendor = self.diameter.vendor_id;
        ensure!(
            matches!(role, Role::Scef | Role::IwkScef),
            "diameter.role: must be \"scef\" or \"iwk-scef\""
        );
        ensure!(
            ![0, 10_415, u32::MAX].contains(&vendor),
            "diameter.vendor_id: {vendor} is not yours to use"
        );

        let mut hosts = HashSet::from([&self.diameter.host]);
        for (index, peer) in self.diameter.peers.iter().enumerate() {
            let key = format!("diameter.peers[{index}]");
            ensure!(hosts.insert(&peer.host), "{key}.host: {} is named twice", peer.host);
            let is_address = |address: &String| {
                address
                    .rsplit_once(':')
                    .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
            };
            ensure!(peer.connect.iter().all(is_address), "{key}.connect: write it as host:port");
            let transport = self.diameter.transport_of(peer);
            ensure!(
                peer.connect.is_some()
                    || self.diameter.listeners().any(|(listening, _)| listening == transport),
                "{key}: without `connect` the peer must connect to us, and neither diameter.listen nor diameter.also_listen is set for {transport}"
            );
            ensure!(
                transport != Transport::Tls || self.diameter.tls.is_some(),
                "{key}: TLS needs diameter.tls"
            );
            ensure!(
                peer.realms.is_none() || matches!(peer.role, Role::Relay | Role::IwkScef),
                "{key}.realms: only a relay or an IWK-SCEF has them"
            );
        }
        Ok(())
    }

    fn check_ranges(&self) -> Result<()> {
        let Self { nidd, diameter, .. } = self;
        for (key, duration) in [
            ("t8.token_lifetime", self.t8.token_lifetime),
            ("notifications.timeout", nidd.retries.timeout),
            ("notifications.longest_pause", nidd.retries.longest_pause),
            ("notifications.give_up_after", nidd.retries.give_up_after),
            ("notifications.keep_abandoned_for", nidd.retries.keep_abandoned_for),
            ("nidd.wait_time", nidd.wait_time),
            ("nidd.uplink_wait", nidd.uplink_wait),
            ("nidd.max_buffer_time", nidd.max_buffer_time),
            ("pfdf.timeout", self.pfdf.timeout),
            ("overload.max_wait", self.overload.max_wait),
            ("accounting.rotate_after", self.accounting.rotate_after),
            ("policy.compile_time", self.policy.compile_time),
            ("admin.keep_audit_for", self.admin.keep_audit_for),
            ("diameter.timeout", diameter.timeout),
            ("diameter.watchdog", diameter.watchdog),
            ("diameter.reconnect", diameter.reconnect),
        ] {
            let range = Duration::from_millis(100)..=Duration::from_hours(366 * 24);
            ensure!(range.contains(&duration), "{key}: must be from 100ms to 366d");
        }

        ensure!(
            self.policy.compile_memory_bytes >= 1 << 20,
            "policy.compile_memory_bytes: must be at least 1 MiB"
        );
        ensure!(
            self.decisions.rotate_bytes >= 1 << 10,
            "decisions.rotate_bytes: must be at least 1 KiB"
        );

        for (key, value, range) in [
            ("t8.max_connections", self.t8.max_connections, 1..=1_000_000),
            ("admin.max_connections", self.admin.max_connections, 1..=1_000_000),
            ("store.connections", self.store.connections, 2..=1000),
            ("decisions.files", self.decisions.files, 0..=10_000),
            ("notifications.max_queued", nidd.retries.max_queued, 1..=10_000_000),
            ("notifications.max_abandoned", nidd.retries.max_abandoned, 1..=100_000_000),
            ("nidd.max_buffered_packets", nidd.max_buffered_packets, 1..=10_000),
            ("nidd.max_configurations", nidd.max_configurations, 1..=1000),
            ("nidd.max_group_members", nidd.max_group_members, 1..=100_000),
            ("overload.max_requests", self.overload.max_requests, 1..=1_000_000),
            ("overload.max_waiting", self.overload.max_waiting, 0..=10_000),
            (
                "diameter.max_message_bytes",
                diameter.max_message_bytes.unwrap_or(4096),
                4096..=0xff_fffc,
            ),
            ("policy.max_module_bytes", self.policy.max_module_bytes, 1 << 20..=1 << 30),
        ] {
            ensure!(
                range.contains(&value),
                "{key}: must be from {} to {}",
                range.start(),
                range.end()
            );
        }

        ensure!(
            self.t8.stop_notice <= Duration::from_mins(1),
            "t8.stop_notice: must be at most 1m"
        );
        ensure!(self.t8.max_resources > 0, "t8.max_resources: must be at least 1");
        ensure!((0.0..=1.0).contains(&self.traces.sample), "traces.sample: must be from 0 to 1");
        ensure!(self.store.cache_bytes >= 1 << 20, "store.cache_bytes: must be at least 1048576");
        Ok(())
    }
}
