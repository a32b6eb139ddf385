//! An acknowledged uplink reaches the partner once: in order, or on request if it was abandoned.
//! The uplinks that reach it are exactly those that have an accounting record.

use scef_core::nidd::event::Event;
use scef_core::policy::Direction;

use super::meters::{Use, within};
use super::{Cases, Evidence, Verdict, records_of};
use crate::simulation::devices::device_of_user;
use crate::simulation::rules::UPLINKS;

/// Whether an older UI frame came between two copies of this one. The SCEF cannot tell that from a
/// newer one after a gap, and prefers a duplicate to a loss.
fn was_interleaved(heard: &[u8], number: u8) -> bool {
    let since_first = heard.iter().skip_while(|other| **other != number);
    since_first.skip_while(|other| **other >= number).any(|other| *other == number)
}

pub fn check(evidence: &Evidence<'_>, device: usize, cases: &mut Cases) -> Verdict {
    let history = &evidence.history.devices[device];
    // Order holds among one configuration's notifications. The group's is the newer.
    let mut own = Vec::new();
    let mut as_member = Vec::new();
    let mut notified = Vec::new();
    for notification in &evidence.notifications {
        let Event::Uplink { device: name, data, .. } = &notification.event else { continue };
        if device_of_user(name) != device {
            continue;
        }
        require!(data.len() == 1, "an uplink came as {data:?}");
        let number = data[0];
        if notified.contains(&number) {
            require!(was_interleaved(&history.heard, number), "uplink {number} took effect twice");
            cases.push("a duplicate UI frame after an older one");
        } else if evidence.history.abandoned.contains(&notification.id) {
            let is_acknowledged = history.acknowledged.contains(&number);
            cases.extend(is_acknowledged.then_some("an acknowledged uplink that was abandoned"));
        } else if Some(notification.id.resource) == evidence.history.group.configuration {
            cases.push("an uplink under the group's configuration");
            as_member.push(number);
        } else {
            own.push(number);
        }
        notified.push(number);
    }

    let acknowledged = &history.acknowledged;
    require!(
        acknowledged.iter().all(|number| notified.contains(number)),
        "{acknowledged:?} were acknowledged, and {notified:?} notified"
    );
    for numbers in [&own, &as_member] {
        let in_order = numbers.iter().filter(|number| acknowledged.contains(number)).is_sorted();
        require!(in_order, "uplinks came out of order: {numbers:?}");
    }
    cases.extend(acknowledged.iter().map(|_| "an uplink"));

    let records = records_of(&evidence.records, device, Direction::Uplink);
    require!(records.len() == notified.len(), "{} records for uplinks {notified:?}", records.len());
    let uses: Vec<_> =
        records.iter().map(|record| Use { amount: 1, from: record.at, to: record.at }).collect();
    require!(within(UPLINKS, &uses), "the uplinks passed their limit: {uses:?}");
    Ok(())
}
