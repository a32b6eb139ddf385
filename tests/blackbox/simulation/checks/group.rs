//! A group's downlink has one notification, with one final status for each member. That status is
//! then checked like that of the member's own packets.

use scef_core::network::DeliveryStatus;
use scef_core::nidd::event::Event;
use scef_core::nidd::group::PAGE;

use super::downlinks::{End, Packet};
use super::{Cases, Evidence, Verdict};
use crate::simulation::devices::device_of_user;
use crate::simulation::group::{Habit, habit};
use crate::simulation::history::{Sent, Told};

pub fn add_to_each_member<'a>(
    evidence: &Evidence<'a>,
    members: &mut [Vec<Packet<'a>>],
    cases: &mut Cases,
) -> Verdict {
    let history = evidence.history;
    let reports: Vec<_> = (evidence.notifications.iter())
        .filter_map(|notified| match &notified.event {
            Event::GroupDelivery { packet, results } => Some((*packet, results, notified.at)),
            _ => None,
        })
        .collect();
    let is_refused_by_rules =
        |sent: &Sent| evidence.plan.operator.is_some() && matches!(sent.told, Told::Refused(_));
    let (refused, accepted): (Vec<_>, Vec<_>) =
        history.group.sent.iter().partition(|sent| is_refused_by_rules(sent));
    for (member, packets) in members.iter_mut().enumerate() {
        packets.extend(refused.iter().map(|sent| Packet {
            sent,
            end: End::Refused,
            transmitted: history.devices[member].transmitted.contains(&sent.number),
            accepted: false,
            charged_by: sent.told_at,
            ended_by: sent.told_at,
        }));
    }
    let deliveries = accepted.len();
    require!(reports.len() == deliveries, "{} reports for {deliveries} packets", reports.len());

    for sent in accepted {
        let number = sent.number;
        let Told::Status(id, DeliveryStatus::Sending) = sent.told else {
            return Err(format!("the group's {number} was answered with {:?}", sent.told));
        };
        let report = reports.iter().find(|(packet, ..)| *packet == id);
        let (_, results, reported_at) = report.ok_or(format!("{number} was never reported"))?;
        let mut named: Vec<_> = results.iter().map(|(name, _)| device_of_user(name)).collect();
        named.sort_unstable();
        require!(named.iter().copied().eq(0..members.len()), "{number} has results for {named:?}");
        cases.push("a group delivery");
        if members.len() > PAGE as usize {
            cases.push("a group delivery of several pages");
        }

        for (name, status) in *results {
            let member = device_of_user(name);
            require!(!status.is_pending(), "{number} ended as {status:?} for {name}");
            let slept = member >= evidence.plan.devices.len() && habit(member) == Habit::Asleep;
            cases.push(match (status.is_success(), slept) {
                (true, false) => "a member that got its packet",
                (true, true) => "a member that got its packet after sleeping",
                (false, _) => "a member that did not get its packet",
            });
            members[member].push(Packet {
                sent,
                end: End::Final(id, *status),
                transmitted: history.devices[member].transmitted.contains(&number),
                // A failure may be a full meter's refusal.
                accepted: status.is_success(),
                charged_by: *reported_at,
                ended_by: *reported_at,
            });
        }
    }
    Ok(())
}
