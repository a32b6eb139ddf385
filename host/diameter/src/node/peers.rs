//! The peer table, and the choice of a next hop (RFC 6733 sections 2.6, 2.7 and 6.1).

use std::sync::Arc;

use parking_lot::Mutex;
use scef_core::identity::NodeName;
use tokio::sync::watch;

use super::link::Link;
use super::outgoing::Writer;
use super::{Destination, Peer, Role};
use crate::Application;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerStatus {
    pub host: NodeName,
    pub realm: NodeName,
    pub role: Role,
    pub connected: bool,
    pub open_requests: usize,
}

pub(super) struct Peers {
    slots: Vec<Arc<Slot>>,
    changed: watch::Sender<()>,
}

/// A configured peer, and the one connection that it may have.
pub(super) struct Slot {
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

impl Peers {
    pub(super) fn new(peers: &[Peer]) -> Self {
        let changed = watch::Sender::new(());
        let slot = |peer: &Peer| {
            let slot =
                Slot { peer: peer.clone(), state: Mutex::default(), changed: changed.clone() };
            slot.announce(false);
            Arc::new(slot)
        };
        Self { slots: peers.iter().map(slot).collect(), changed }
    }

    pub(super) fn find(&self, host: &NodeName) -> Option<&Arc<Slot>> {
        self.slots.iter().find(|slot| slot.peer.host == *host)
    }

    pub(super) fn links(&self) -> Vec<Arc<Link>> {
        self.slots.iter().filter_map(|slot| slot.link()).collect()
    }

    pub(super) fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    pub(super) fn status(&self) -> Vec<PeerStatus> {
        let status = |slot: &Arc<Slot>| {
            let Peer { host, realm, role, .. } = slot.peer.clone();
            let open_requests = slot.link().map(|link| link.open_requests());
            PeerStatus {
                host,
                realm,
                role,
                connected: open_requests.is_some(),
                open_requests: open_requests.unwrap_or(0),
            }
        };
        self.slots.iter().map(status).collect()
    }

    /// The connections that could carry a request, best first: the destination itself, then the
    /// agent that it was last heard through, then any relay that leads to its realm.
    pub(super) fn route(&self, application: Application, to: &Destination) -> Vec<Arc<Link>> {
        let rank = |link: &Link| {
            let Peer { host, realm, realms, .. } = &link.peer;
            let anywhere = link.peer.role != Role::IwkScef || *realm == to.realm;
            let leads_there = realms.as_ref().map_or(anywhere, |realms| realms.contains(&to.realm));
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

impl Slot {
    pub(super) fn link(&self) -> Option<Arc<Link>> {
        self.state.lock().link.clone().filter(|link| !link.is_closed())
    }

    pub(super) fn is_dialling(&self) -> bool {
        self.state.lock().dialling
    }

    pub(super) fn set_dialling(&self, dialling: bool) {
        self.state.lock().dialling = dialling;
    }

    /// Makes a link of `writer`, as the peer's connection. Gives the writer back if it has one.
    pub(super) fn install(
        &self,
        writer: Writer,
        link: impl FnOnce(Writer) -> Link,
    ) -> Result<Arc<Link>, Writer> {
        let mut state = self.state.lock();
        if state.link.as_ref().is_some_and(|link| !link.is_closed()) {
            return Err(writer);
        }
        let link = Arc::new(link(writer));
        state.link = Some(link.clone());
        self.announce(true);
        Ok(link)
    }

    pub(super) fn remove(&self, link: &Arc<Link>) {
        if self.state.lock().link.take_if(|current| Arc::ptr_eq(current, link)).is_some() {
            self.announce(false);
        }
    }

    fn announce(&self, connected: bool) {
        metrics::gauge!("scef_diameter_peer_up", "peer" => self.peer.host.to_string())
            .set(f64::from(connected));
        self.changed.send_replace(());
    }
}
