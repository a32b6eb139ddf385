//! A device's end of the Reliable Data Service.
//!
//! It shares the frame codec with the SCEF, so it cannot reveal a mistake in that codec.

use std::collections::BTreeMap;

use bytes::Bytes;
use scef_core::nidd::rds::frame::{Body, Frame, PortAction, PortMessage};
use scef_core::nidd::rds::{Ports, Side};

/// Sequence numbers wrap round at this value.
const MODULUS: u8 = 8;

/// A device's RDS state on one PDN connection.
#[derive(Clone, Debug, Default)]
pub struct Rds {
    /// The links that are in acknowledged mode.
    links: BTreeMap<Option<Ports>, Link>,
    next_unconfirmed: u8,
    /// The number of acknowledgements that the device has had for its own frames.
    pub acknowledgements: u64,
    /// The application that each pair of ports is reserved for.
    pub reserved: BTreeMap<Ports, String>,
}

#[derive(Clone, Debug, Default)]
struct Link {
    /// V(S), the number of the next frame to send.
    next: u8,
    /// V(R), the number of the next frame to receive.
    expected: u8,
}

impl Rds {
    /// Takes a frame from the SCEF. Returns its data if that is new, and the frame to answer with.
    pub(crate) fn receive(&mut self, bytes: Bytes) -> (Option<Bytes>, Option<Bytes>) {
        let Some(Frame { ports, body }) = Frame::decode(bytes, Side::Network) else {
            return (None, None);
        };

        let mut new_data = None;
        let reply = match (body, self.links.get_mut(&ports)) {
            (Body::Unconfirmed { data, .. }, _) => {
                new_data = Some(data);
                None
            }
            (Body::Information { sequence, data, .. }, Some(link)) => {
                if sequence == link.expected {
                    link.expected = (link.expected + 1) % MODULUS;
                    new_data = Some(data);
                }
                Some(Body::Supervisory { expected: link.expected, wants_answer: false })
            }
            (Body::Information { .. }, None) => Some(Body::Error),
            (Body::Supervisory { .. }, _) => {
                self.acknowledgements += 1;
                None
            }
            (Body::SetAckMode, _) => {
                self.links.insert(ports, Link::default());
                Some(Body::Accept)
            }
            (Body::ManagePort(message), _) => {
                ports.and_then(|ports| self.manage_port(ports, message))
            }
            _ => None,
        };
        (new_data, reply.map(|body| Frame { ports, body }.encode(Side::Ue)))
    }

    /// Applies a MANAGE_PORT request, and returns its response if it needs one.
    fn manage_port(&mut self, ports: Ports, message: PortMessage) -> Option<Body> {
        let agreed = match (message.action, message.outcome) {
            (_, Some(_)) => return None,
            (PortAction::Release, _) => self.reserved.remove(&ports).is_some(),
            _ => {
                let holder = self.reserved.entry(ports).or_insert(message.application.clone());
                *holder == message.application
            }
        };
        (message.action != PortAction::Notify)
            .then_some(Body::ManagePort(PortMessage { outcome: Some(agreed), ..message }))
    }

    /// The frames that carry `data` in acknowledged mode, after a SET_ACK_MODE if one is needed.
    pub(crate) fn send_acknowledged(&mut self, data: Bytes, ports: Option<Ports>) -> Vec<Bytes> {
        let mut bodies = Vec::new();
        if !self.links.contains_key(&ports) {
            bodies.push(Body::SetAckMode);
        }

        let link = self.links.entry(ports).or_default();
        bodies.push(Body::Information {
            sequence: link.next,
            expected: link.expected,
            wants_answer: true,
            data,
        });
        link.next = (link.next + 1) % MODULUS;
        bodies.into_iter().map(|body| Frame { ports, body }.encode(Side::Ue)).collect()
    }

    /// The frame that carries `data` without asking for an acknowledgement.
    pub(crate) fn send_unacknowledged(&mut self, data: Bytes, ports: Option<Ports>) -> Bytes {
        let body = Body::Unconfirmed { sequence: self.next_unconfirmed, data };
        self.next_unconfirmed = (self.next_unconfirmed + 1) % MODULUS;
        Frame { ports, body }.encode(Side::Ue)
    }

    /// Reserves a pair of ports, and returns the frame that asks the SCEF to do the same.
    pub(crate) fn reserve(&mut self, ports: Ports, application: String) -> Bytes {
        self.reserved.insert(ports, application.clone());
        let message = PortMessage { action: PortAction::Reserve, outcome: None, application };
        Frame { ports: Some(ports), body: Body::ManagePort(message) }.encode(Side::Ue)
    }
}
