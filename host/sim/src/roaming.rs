//! Which network a device is in, and on which radio type.
//!
//! The SCEF learns both from a Connection-Management-Request (TS 29.128 table 5.7.1-1). A device
//! that saves power does not register anywhere, so its serving node sends one only when it wakes.

use scef_core::identity::{Imsi, NodeName, UserId, excerpt};
use scef_core::network::{Access, Answer, Failure, Plmn};
use scef_core::nidd::messages::ConnectionAction;
use scef_core::radio;
use scef_core::time::Timestamp;

use crate::device::{Device, Power};
use crate::network::{Network, ServingNode};
use crate::orders::{OrderError, invalid};

/// The network of the simulated subscribers, in the test country code.
pub const HOME_PLMN: &str = "00101";

/// The network of a visited serving node, unless the device has been sent to another.
pub(crate) const VISITED_PLMN: &str = "00102";

/// The RAT-Type of NB-IoT.
const NB_IOT: u32 = 1005;

/// Where a device is.
#[derive(Clone, Debug)]
pub struct Whereabouts {
    /// The network that it has been sent to. With none, it is in its serving node's.
    pub plmn: Option<Plmn>,
    /// Its RAT-Type.
    pub rat_type: u32,
    /// Whether it has a connection whose serving node has yet to learn of a change to these.
    pub is_unreported: bool,
    /// When its timer is set to report that.
    report_at: Option<Timestamp>,
}

impl Default for Whereabouts {
    fn default() -> Self {
        Self { plmn: None, rat_type: NB_IOT, is_unreported: false, report_at: None }
    }
}

/// A network and a radio type to go to. What it leaves out stays as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    plmn: Option<Plmn>,
    rat_type: Option<u32>,
}

impl Place {
    /// Reads a network's code or `home`, and the name of a radio type.
    pub fn parse(plmn: Option<&str>, rat: Option<&str>) -> Result<Self, OrderError> {
        Ok(Self {
            plmn: plmn.map(parse_plmn).transpose()?,
            rat_type: rat.map(parse_rat).transpose()?,
        })
    }

    fn apply(self, whereabouts: &mut Whereabouts) {
        whereabouts.plmn = self.plmn.or(whereabouts.plmn.take());
        whereabouts.rat_type = self.rat_type.unwrap_or(whereabouts.rat_type);
    }
}

fn parse_plmn(code: &str) -> Result<Plmn, OrderError> {
    if code.eq_ignore_ascii_case("home") {
        return Ok(Plmn(HOME_PLMN.to_owned()));
    }
    if (5..=6).contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_digit()) {
        return Ok(Plmn(code.to_owned()));
    }
    let code = excerpt(code);
    Err(invalid("plmn", format!("{code:?} is not `home`, or an MCC and an MNC such as 00102")))
}

fn parse_rat(name: &str) -> Result<u32, OrderError> {
    radio::rat_type(name).ok_or_else(|| {
        let known = radio::names().collect::<Vec<_>>().join(", ");
        invalid("rat", format!("{:?} is not a radio type; it can be {known}", excerpt(name)))
    })
}

impl Network {
    /// Moves a device. If it is attached and awake, this returns once the SCEF has been told.
    pub async fn go_to(&self, user: &UserId, place: Place) -> Result<(), OrderError> {
        let imsi = self.with_user(user, |device| {
            let node = device.node.clone();
            let before = (self.plmn_of(device, node.as_ref()), device.whereabouts.rat_type);
            place.apply(&mut device.whereabouts);

            let after = (self.plmn_of(device, node.as_ref()), device.whereabouts.rat_type);
            if node.is_some() && before != after {
                device.whereabouts.is_unreported = true;
                // The SCEF sends the packet again, if the rules allow it where the device is now.
                device.kept = None;
            }
            device.subscriber.imsi.clone()
        });

        let imsi = imsi.ok_or(OrderError::Full)?;
        self.schedule_report(&imsi);
        Ok(self.report_move(&imsi).await?)
    }

    /// Updates the connection of a device that has moved, if it is awake.
    pub(crate) async fn report_move(&self, imsi: &Imsi) -> Answer<()> {
        let now = self.shared.clock.now();
        let report = self.with_imsi(imsi, |device| {
            let current = device.node.clone()?;
            if !device.whereabouts.is_unreported || device.power_at(now) != Power::Awake {
                return None;
            }
            Some((self.node_for(device, Some(&current)), device.owes_indication))
        });

        let Some((node, reachable)) = report.flatten() else { return Ok(()) };
        let action = ConnectionAction::Update { reachable };
        self.connect_through(imsi, node.ok_or(Failure::NoRoute)?, action).await
    }

    /// Sets the timer of a device that has moved in its sleep, if it is to wake by itself.
    pub(crate) fn schedule_report(&self, imsi: &Imsi) {
        self.with_imsi(imsi, |device| {
            let Power::Asleep { until: Some(until), .. } = device.power else { return };
            if !device.whereabouts.is_unreported {
                return;
            }
            let earlier = device.whereabouts.report_at.replace(until);
            self.shared.trigger_times.send_modify(|times| {
                // A trigger may be waiting for the same instant.
                if let Some(earlier) = earlier.filter(|_| device.trigger.is_none()) {
                    times.remove(&(earlier, imsi.clone()));
                }
                times.insert((until, imsi.clone()));
            });
        });
    }

    /// Puts a device in `place`, and returns the node that it is to connect through.
    ///
    /// Where some nodes are visited ones, to name a node is also to choose between home and abroad.
    pub(crate) fn enter(
        &self,
        imsi: &Imsi,
        name: Option<NodeName>,
        place: Place,
    ) -> Result<NodeName, OrderError> {
        let unknown = || invalid("node", "there is no such MME or SGSN");
        let named = name.map(|name| self.node(&name).ok_or_else(unknown)).transpose()?;
        let has_visited_nodes = self.shared.nodes.iter().any(|node| node.is_visited);

        let node = self.with_imsi(imsi, |device| {
            if let Some(node) = named.filter(|_| has_visited_nodes) {
                device.whereabouts.plmn.take_if(|plmn| (plmn.0 != HOME_PLMN) != node.is_visited);
            }
            place.apply(&mut device.whereabouts);
            named.map(|node| node.name.clone()).or_else(|| self.node_for(device, None))
        });
        node.flatten().ok_or_else(unknown)
    }

    /// A node of the network that the device has been sent to, and `current` if that will do. If that
    /// network has none, any node stands in for one.
    pub(crate) fn node_for(&self, device: &Device, current: Option<&NodeName>) -> Option<NodeName> {
        let is_abroad = self.plmn_of(device, current).0 != HOME_PLMN;
        let current = current.and_then(|name| self.node(name));
        let nodes = || current.into_iter().chain(&self.shared.nodes);
        let node = nodes().find(|node| node.is_visited == is_abroad).or_else(|| nodes().next())?;
        Some(node.name.clone())
    }

    /// The network that a device is in, when `node` serves it.
    pub(crate) fn plmn_of(&self, device: &Device, node: Option<&NodeName>) -> Plmn {
        let is_visited = node.and_then(|name| self.node(name)).is_some_and(|node| node.is_visited);
        let of_node = || Plmn(if is_visited { VISITED_PLMN } else { HOME_PLMN }.to_owned());
        device.whereabouts.plmn.clone().unwrap_or_else(of_node)
    }

    /// What `node` tells the SCEF of how a device is attached.
    pub(crate) fn access(&self, device: &Device, node: &NodeName) -> Access {
        Access {
            rat_type: Some(device.whereabouts.rat_type),
            visited_plmn: Some(self.plmn_of(device, Some(node))),
            charging_characteristics: Some("0800".into()),
        }
    }

    fn node(&self, name: &NodeName) -> Option<&ServingNode> {
        self.shared.nodes.iter().find(|node| node.name == *name)
    }
}
