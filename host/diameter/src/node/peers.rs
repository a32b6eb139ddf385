//! The peer table, and the choice of a next hop (RFC 6733 sections 2.6, 2.7 and 6.1).

use std::sync::Arc;

use parking_lot::Mutex;
use scef_core::identity::NodeName;
use tokio::sync::watch;

use super::destination::Destination;
use super::link::Link;
use super::outgoing::Writer;
use super::settings::{Peer, Role};
use crate::Application;

/// A snapshot of one configured peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerStatus {
    /// The peer's Diameter name.
    pub host: NodeName,
    /// The peer's realm.
    pub realm: NodeName,
    /// What the peer is.
    pub role: Role,
    /// Whether there is an open connection to it.
    pub connected: bool,
    /// How many of this host's requests to it await an answer.
    pub open_requests: usize,
}

/// The configured peers, in order of preference.
pub(super) struct PeerTable {
    entries: Vec<Arc<PeerEntry>>,
    changed: watch::Sender<()>,
}

/// A configured peer, and the one connection that it may have.
pub(super) struct PeerEntry {
    pub peer: Peer,
    state: Mutex<State>,
    changed: watch::Sender<()>,
}

#[derive(Default)]
struct State {
    link: Option<Arc<Link>>,
    /// We have sent a CER, and await the CEA.
    dialling: bool,
}

impl PeerTable {
    pub(super) fn new(peers: &[Peer]) -> Self {
        let changed = watch::Sender::new(());
        let entry = |peer: &Peer| {
            let entry =
                PeerEntry { peer: peer.clone(), state: Mutex::default(), changed: changed.clone() };
            entry.publish(false);
            Arc::new(entry)
        };
        Self { entries: peers.iter().map(entry).collect(), changed }
    }

    pub(super) fn find(&self, host: &NodeName) -> Option<&Arc<PeerEntry>> {
        self.entries.iter().find(|entry| entry.peer.host == *host)
    }

    pub(super) fn links(&self) -> Vec<Arc<Link>> {
        self.entries.iter().filter_map(|entry| entry.link()).collect()
    }

    pub(super) fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    pub(super) fn status(&self) -> Vec<PeerStatus> {
        let status = |entry: &Arc<PeerEntry>| {
            let Peer { host, realm, role, .. } = entry.peer.clone();
            let open_requests = entry.link().map(|link| link.open_requests());
            PeerStatus {
                host,
                realm,
                role,
                connected: open_requests.is_some(),
                open_requests: open_requests.unwrap_or(0),
            }
        };
        self.entries.iter().map(status).collect()
    }

    /// The links that could carry a request, best first: the destination itself, then the agent
    /// that it was last heard through, then any relay that leads to its realm.
    pub(super) fn routes(&self, application: Application, to: &Destination) -> Vec<Arc<Link>> {
        let rank = |link: &Link| {
            let Peer { host, realm, realms, .. } = &link.peer;
            let leads_there_by_default = link.peer.role != Role::IwkScef || *realm == to.realm;
            let leads_there =
                realms.as_ref().map_or(leads_there_by_default, |realms| realms.contains(&to.realm));
            match &to.host {
                _ if !link.speaks(application) => None,
                Some(destination) if destination == host => Some(0),
                None if !link.relays && *realm == to.realm => Some(0),
                _ if to.via.as_ref() == Some(host) => Some(1),
                _ if link.relays && leads_there => Some(2),
                _ => None,
            }
        };
        let mut links: Vec<_> =
            self.links().into_iter().filter_map(|link| Some((rank(&link)?, link))).collect();
        links.sort_by_key(|(rank, _)| *rank);
        links.into_iter().map(|(_, link)| link).collect()
    }
}

impl PeerEntry {
    /// The peer's link, if it is open.
    pub(super) fn link(&self) -> Option<Arc<Link>> {
        self.state.lock().link.clone().filter(|link| !link.is_closed())
    }

    pub(super) fn is_dialling(&self) -> bool {
        self.state.lock().dialling
    }

    pub(super) fn set_dialling(&self, dialling: bool) {
        self.state.lock().dialling = dialling;
    }

    /// Makes a link from `writer`, and records it as the peer's. Returns the writer if the peer
    /// already has an open link.
    pub(super) fn install(
        &self,
        writer: Writer,
        make_link: impl FnOnce(Writer) -> Link,
    ) -> Result<Arc<Link>, Writer> {
        let mut state = self.state.lock();
        if state.link.as_ref().is_some_and(|link| !link.is_closed()) {
            return Err(writer);
        }
        let link = Arc::new(make_link(writer));
        state.link = Some(link.clone());
        self.publish(true);
        Ok(link)
    }

    /// Forgets `link`, unless a newer one has replaced it.
    pub(super) fn remove(&self, link: &Arc<Link>) {
        let was_current =
            self.state.lock().link.take_if(|current| Arc::ptr_eq(current, link)).is_some();
        if was_current {
            self.publish(false);
        }
    }

    /// Updates the peer's gauge, and wakes those who wait for a change.
    fn publish(&self, connected: bool) {
        metrics::gauge!("scef_diameter_peer_up", "peer" => self.peer.host.to_string())
            .set(f64::from(connected));
        self.changed.send_replace(());
    }
}
