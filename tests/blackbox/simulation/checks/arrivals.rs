//! Downlinks arrive once and in order, and one that failed has not arrived. Each exception here is
//! one that the delivery guarantee names, and is counted as a case.

use std::time::Duration;

use scef_core::time::Timestamp;

use super::downlinks::Packet;
use super::{Cases, Evidence, Verdict};
use crate::simulation::group::FIRST_NUMBER;
use crate::simulation::history::{Arrival, Route};
use crate::simulation::partner::CARRIED_NUMBER;

/// Longer than the news of a delivery takes to be stored, unless there is a fault.
const NEWS_TIME: Duration = Duration::from_secs(15);

/// Whether a fault before `by` may have hidden this arrival from an SCEF.
fn was_hidden(evidence: &Evidence<'_>, arrival: &Arrival, by: Timestamp) -> bool {
    let by = by.min(arrival.at + NEWS_TIME);
    evidence.history.doubts.iter().any(|(from, until)| *from <= by && arrival.at <= *until)
}

/// Whether the group was deleted while the IWK-SCEF was taking this packet of the group's.
fn was_taken_at_deletion(evidence: &Evidence<'_>, device: usize, arrival: &Arrival) -> bool {
    let Some(deleted_at) = evidence.history.group.deleted_at else { return false };
    let mut kept = evidence.history.devices[device].abroad.kept.iter();
    arrival.number >= FIRST_NUMBER
        && arrival.route == Route::Abroad
        && kept.any(|(number, at)| *number == arrival.number && *at >= deleted_at)
}

/// Why a second copy may come out of order too.
fn stray_copy(first: &Arrival, again: &Arrival) -> Option<&'static str> {
    match (first.route, again.route) {
        _ if first.link.is_some() => None,
        (Route::Abroad | Route::AbroadUnannounced, Route::Home) => {
            Some("a duplicate after a roamer left before the report")
        }
        (_, Route::AbroadUnannounced) => Some("a duplicate at an unrecorded return"),
        _ => None,
    }
}

/// Why a second copy may follow the first.
fn repeated_copy(
    evidence: &Evidence<'_>,
    first: &Arrival,
    again: &Arrival,
) -> Option<&'static str> {
    if first.link.is_some() {
        (first.link != again.link).then_some("a duplicate on a new RDS link")
    } else {
        was_hidden(evidence, first, again.at).then_some("a duplicate downlink")
    }
}

pub fn check(
    evidence: &Evidence<'_>,
    device: usize,
    packets: &[Packet<'_>],
    cases: &mut Cases,
) -> Verdict {
    let history = &evidence.history.devices[device];
    for (place, arrival) in history.arrivals.iter().enumerate() {
        let number = arrival.number;
        let earlier = &history.arrivals[..place];
        let packet = packets.iter().find(|packet| packet.sent.number == number);
        let packet = packet.ok_or(format!("{number} arrived, and nobody sent it"))?;

        if packet.status().is_some_and(|status| !status.is_success()) {
            let hidden = was_hidden(evidence, arrival, Timestamp::MAX);
            let unannounced = arrival.route == Route::AbroadUnannounced;
            let deleted = was_taken_at_deletion(evidence, device, arrival);
            require!(hidden || unannounced || deleted, "{number} failed, and arrived: {arrival:?}");
            cases.push("a failure that had arrived");
        }

        if let Some(first) = earlier.iter().rfind(|other| other.number == number) {
            if let Some(case) = stray_copy(first, arrival) {
                cases.push(case);
                continue;
            }
            let case = repeated_copy(evidence, first, arrival);
            cases.push(case.ok_or(format!("{number} came twice: {first:?}, {arrival:?}"))?);
        }

        // The packets of different configurations are sent side by side.
        let is_sibling = |other: &Arrival| other.number / CARRIED_NUMBER == number / CARRIED_NUMBER;
        if let Some(ahead) = earlier.iter().find(|other| is_sibling(other) && other.number > number)
        {
            let handed_back =
                packet.id().is_some_and(|id| history.abroad.handed_back.contains(&id));
            cases.push(match arrival.route {
                Route::AbroadUnannounced => "a packet overtaken at an unrecorded return",
                _ if handed_back => "a packet overtaken while it was handed back",
                _ => return Err(format!("{} overtook {number}: {arrival:?}", ahead.number)),
            });
        }
    }
    Ok(())
}
