//! An acknowledged uplink is notified once and in order, and has one accounting record.

use scef_core::notification::Event;
use scef_core::policy::Direction;

use super::meters::{Use, within};
use super::{Cases, Evidence, Verdict, records_of};
use crate::simulation::devices::device_of_user;
use crate::simulation::rules::UPLINKS;

pub fn check(evidence: &Evidence<'_>, device: usize, cases: &mut Cases) -> Verdict {
    // Order holds among one configuration's notifications. The group's is the newer.
    let mut own = Vec::new();
    let mut as_member = Vec::new();
    for notified in &evidence.notifications {
        let Event::Uplink { device: name, data, .. } = &notified.event else { continue };
        if device_of_user(name) != device {
            continue;
        }
        require!(data.len() == 1, "an uplink came as {data:?}");
        if Some(notified.id.resource) == evidence.history.group.configuration {
            cases.push("an uplink under the group's configuration");
            as_member.push(data[0]);
        } else {
            own.push(data[0]);
        }
    }

    let acknowledged = &evidence.history.devices[device].acknowledged;
    let notified = [own.as_slice(), as_member.as_slice()].concat();
    let times = |number: &u8| notified.iter().filter(|other| *other == number).count();
    require!(
        notified.iter().all(|number| times(number) == 1),
        "an uplink took effect twice: {notified:?}"
    );
    require!(
        acknowledged.iter().all(|number| times(number) == 1),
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
