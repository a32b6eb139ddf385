//! What a transaction on a device or a group can ask to have done once it has committed.

use std::time::Duration;

use super::messages::{AuthorizationRequest, BufferingPermission, ConnectionRequest};
use super::rds::Framing;
use super::state::configuration::Configuration;
use super::state::group::{Member, Task};
use super::state::reports::Report;
use crate::id::{PacketId, RequestId, ResourceId};
use crate::identity::{Imsi, Msisdn, UserId};
use crate::lease::Lease;
use crate::network::{
    Answer, BearerId, DeliveryStatus, Failure, Node, SubscriberInformation, SubscriberQuery,
    TriggerRequest,
};
use crate::refusal::Refusal;
use crate::time::Timestamp;

/// Work that starts once a transaction on a device is on disk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Sends a downlink to the serving node.
    Transmit(Transmission),
    /// Asks the serving node to update or release a connection.
    ManageConnection {
        /// The serving node.
        node: Node,
        /// What it is asked.
        request: ConnectionRequest,
        /// The lease that its answer must name.
        lease: Lease,
    },
    /// Has the SMS-SC trigger the device.
    Trigger(Submission),
    /// Asks the HSS to renew a configuration's grant.
    Renew(Renewal),
    /// Tells a group, or a visitor's home SCEF, what became of a packet.
    Report(Report, Lease),
    /// Answers the request that submitted a packet.
    Answer(PacketId, Result<DeliveryStatus, Refusal>),
}

/// A NIDD Submit Request to send to a serving node. The payload is in the packet's own record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmission {
    /// The packet.
    pub packet: PacketId,
    /// The serving node.
    pub node: Node,
    /// The bearer that the packet takes.
    pub bearer: BearerId,
    /// The home SCEF, when an IWK-SCEF sends in its name.
    pub origin: Option<Node>,
    /// How RDS wraps the payload.
    pub framing: Framing,
    /// The SCEF-Wait-Time, by which the node must answer.
    pub wait_until: Timestamp,
    /// The Maximum-Retransmission-Time, if the packet may be buffered.
    pub retransmit_until: Option<Timestamp>,
    /// Present if the node may buffer the packet.
    pub keep: Option<BufferingPermission>,
    /// Whether nothing more is buffered (TS 23.682 clause 5.13.3, step 7).
    pub last: bool,
    /// The packet's tags as it leaves. A later try may have others by the time that this one is
    /// found to have succeeded.
    pub tags: Vec<String>,
    /// The lease that the answer is matched by.
    pub lease: Lease,
}

/// A device trigger to submit: first a look-up at the HSS over S6m, then a request to the SMS-SC
/// over T4.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Submission {
    /// The request that caused the trigger.
    pub request: RequestId,
    /// The subscriber that is to be triggered.
    pub imsi: Imsi,
    /// The name to look the device up by.
    pub user: UserId,
    /// The Reference-Number by which the SMS-SC will report.
    pub reference: u32,
    /// How long the SMS-SC may go on trying.
    pub validity: Duration,
    /// Whether the trigger has priority.
    pub urgent: bool,
    /// The lease that the outcome is matched by.
    pub lease: Lease,
}

impl Submission {
    /// Step 2 of clause 5.2.1: what to ask the HSS.
    pub fn query(&self, from: &Msisdn) -> SubscriberQuery {
        SubscriberQuery { user: self.user.clone(), from: from.clone(), urgent: self.urgent }
    }

    /// Step 1 of clause 5.2.2: what to hand to the SMS-SC, once the HSS has named the `target`.
    pub fn trigger(
        &self,
        mut target: SubscriberInformation,
        from: Msisdn,
        port: u16,
    ) -> Answer<TriggerRequest> {
        // The name may be another subscriber's by now.
        if target.barred || target.subscriber.imsi != self.imsi {
            return Err(Failure::Unauthorized);
        }
        // The HSS need not repeat the name that it was asked by, and the SMS-SC needs one.
        match self.user.clone() {
            UserId::External(id) => target.subscriber.external_id = Some(id),
            UserId::Msisdn(msisdn) => target.subscriber.msisdn = Some(msisdn),
            UserId::Group(_) => {}
        }
        let Self { reference, validity, urgent, .. } = *self;
        Ok(TriggerRequest { target, from, port, reference, validity, urgent })
    }
}

/// A NIDD Authorization Request to make, for a configuration that is in force.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Renewal {
    /// The configuration whose grant is ending.
    pub configuration: ResourceId,
    /// What the HSS is asked.
    pub request: AuthorizationRequest,
    /// The end of the grant that it is to replace.
    pub(crate) end: Timestamp,
}

/// Work that starts once a transaction on a group is on disk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GroupAction {
    /// Carries a task to one page of members.
    Run(Box<GroupTask>),
    /// Asks the HSS to renew the group's grant.
    Renew(Renewal),
    /// Tells the waiting request that its task has reached every member.
    Done(RequestId),
}

/// A task, to be run for one page of a group's members.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupTask {
    /// The request that the task is for.
    pub request: RequestId,
    /// What is to be done.
    pub task: Task,
    /// The page of members.
    pub page: u32,
    /// The number of members in the whole group.
    pub size: u32,
    /// The group's configuration, as it was when this page was started.
    pub configuration: Configuration,
    /// The time that the page has. After it, members take no notice of the task.
    pub lease: Lease,
}

/// A change to the records that are kept beside a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GroupWrite {
    /// A page of members, by its number. `None` deletes it.
    Members(u32, Option<Vec<Member>>),
    /// Has the store accept and count the members' outcomes of a delivery. It needs format 2.
    OpenTally {
        /// The delivery.
        packet: PacketId,
        /// How many outcomes are expected.
        members: u32,
    },
    /// Deletes those outcomes, and takes no more.
    CloseTally {
        /// The delivery.
        packet: PacketId,
        /// How many outcomes there may be.
        members: u32,
    },
}
