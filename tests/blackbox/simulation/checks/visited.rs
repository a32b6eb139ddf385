//! The IWK-SCEF accounts for nothing twice, and misses a packet only through a fault.

use std::collections::BTreeSet;

use scef_core::accounting::{Payer, Record};
use scef_core::policy::Direction;

use super::{Evidence, Verdict, records_of};

pub fn check(evidence: &Evidence<'_>, device: usize, records: &[Record]) -> Verdict {
    let abroad = &evidence.history.devices[device].abroad;
    let uplinks = BTreeSet::from_iter(&abroad.uplinks).len();
    for (direction, passed) in
        [(Direction::Downlink, abroad.downlinks), (Direction::Uplink, uplinks)]
    {
        let records = records_of(records, device, direction);
        let count = records.len();
        let complete = count == passed || !evidence.history.doubts.is_empty();
        require!(
            count <= passed && complete,
            "the IWK-SCEF has {count} records for {passed} packets of the {direction:?}"
        );
        let requests: BTreeSet<_> = records.iter().map(|record| record.request).collect();
        require!(requests.len() == count, "the IWK-SCEF accounts for a packet twice");
        require!(
            records.iter().all(|record| matches!(record.payer, Payer::Home { .. })),
            "the IWK-SCEF charges another than the home network"
        );
    }
    Ok(())
}
