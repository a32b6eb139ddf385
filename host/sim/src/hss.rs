//! The HSS's side of S6t and S6m (TS 29.336 clauses 5.2 and 7.2).

use bytes::Bytes;
use scef_core::identity::{ExternalId, UserId};
use scef_core::network::{Answer, Failure, Subscriber, SubscriberInformation, SubscriberQuery};
use scef_core::nidd::messages::{AuthorizationRequest, Grant, Grantee, MemberSegment, Members};
use scef_core::time::earliest;

use crate::apis::Signal;
use crate::device::{Device, Power};
use crate::network::Network;

/// The number of a group's members that one message lists.
const SEGMENT: usize = 100;

/// A Serving-Node that holds one MSC-Number (AVP 2403), 15550100.
const SERVING_NODE: &[u8] = b"\0\0\x09\x63\xc0\0\0\x10\0\0\x28\xaf\x51\x55\x10\x00";

impl Network {
    /// Serves a request about a device, if the HSS has a subscription for it.
    pub(crate) fn with_subscriber<T>(
        &self,
        user: &UserId,
        serve: impl FnOnce(&mut Device) -> Answer<T>,
    ) -> Answer<T> {
        let answer = self.with_user(user, |device| device.subscribed.then(|| serve(device)));
        answer.flatten().unwrap_or(Err(Failure::UserUnknown))
    }

    /// Answers a NIDD-Information-Request, with the checks of clause 7.2.3.2 in their order.
    pub async fn authorize(&self, request: AuthorizationRequest) -> Answer<Grant> {
        let apn_known = request.apn.as_ref().is_none_or(|apn| *apn == self.shared.apn);
        if let UserId::Group(group) = &request.user {
            let members = self.members(group).await?;
            // A group is authorized for as long as all its members are.
            let now = self.shared.clock.now();
            let ends = self
                .select(|device| device.grant_end(now).filter(|_| device.groups.contains(group)));
            let until = earliest(request.until, ends.into_iter().min());
            return apn_known
                .then_some(Grant { grantee: Grantee::Group(members), until })
                .ok_or(Failure::NoApnSubscription);
        }

        self.with_subscriber(&request.user, |device| {
            if device.authorized_until.is_some_and(|until| until <= self.shared.clock.now()) {
                return Err(Failure::Unauthorized);
            }
            let grant = Grant {
                grantee: Grantee::Device(device.subscriber.clone()),
                until: earliest(request.until, device.grant_end(self.shared.clock.now())),
            };
            apn_known.then_some(grant).ok_or(Failure::NoApnSubscription)
        })
    }

    /// Returns the first segment of a group's members, after it has sent the SCEF the others.
    async fn members(&self, group: &ExternalId) -> Answer<Members> {
        let all = self.select(|device| {
            (device.subscribed && device.groups.contains(group)).then(|| device.subscriber.clone())
        });
        let count = all.len().div_ceil(SEGMENT);
        let mut segments = all.chunks(SEGMENT).enumerate().map(|(index, subscribers)| Members {
            subscribers: subscribers.to_vec(),
            incomplete: index + 1 < count,
        });

        let first = segments.next().ok_or(Failure::UserUnknown)?;
        for members in segments.collect::<Vec<_>>() {
            let segment = MemberSegment { group: group.clone(), members };
            self.shared.scef.signal(Signal::Members(segment)).await?;
        }
        Ok(first)
    }

    /// Answers a Subscriber-Information-Request (clause 5.2.1.2).
    pub fn look_up(&self, query: &SubscriberQuery) -> Answer<SubscriberInformation> {
        self.with_subscriber(&query.user, |device| {
            // Step 4: a node that cannot reach the device is named only for an urgent trigger.
            let is_named = query.urgent || device.power != Power::Unreachable;
            let serving_node = is_named.then_some(Bytes::from_static(SERVING_NODE));
            Ok(SubscriberInformation {
                // The external identifier is not among what the HSS has to return.
                subscriber: Subscriber { external_id: None, ..device.subscriber.clone() },
                barred: false,
                serving_node,
                additional_nodes: Vec::new(),
            })
        })
    }
}
