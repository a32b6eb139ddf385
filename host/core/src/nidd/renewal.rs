//! Asking the HSS again, before a grant that is shorter than its configuration ends (TS 29.336
//! clause 7.2.3.3).
//!
//! Each request is made when half of the remaining time has passed. So a request that fails, or
//! whose host dies, is made again and needs no lease.

use std::time::Duration;

pub use super::action::Renewal;
use super::configuration;
use super::messages::{AuthorizationRequest, Grant, Grantee};
use super::state::configuration::{Configuration, RenewalSchedule};
use super::state::device::Device;
use crate::network::{Answer, Failure};
use crate::settings::Settings;
use crate::time::{Timestamp, earliest};
use crate::transaction::Transaction;

/// A grant with less than this left is allowed to run out.
const TOO_LATE: Duration = Duration::from_secs(1);

/// An HSS that only repeats the same end is asked less often, and not at all once the end is this
/// near.
const LAST_REPEAT: Duration = Duration::from_mins(1);

/// The time halfway to `end`, unless it is too late to ask.
fn halfway(now: Timestamp, end: Timestamp) -> Option<Timestamp> {
    let left = end.since(now);
    (left >= TOO_LATE).then(|| now + left / 2)
}

/// The end of the configuration's grant, if that would cut the configuration short. A member's copy
/// does not renew its group's grant.
fn early_end(configuration: &Configuration, now: Timestamp) -> Option<Timestamp> {
    let end = configuration.authorized_until?;
    let wanted = earliest(configuration.duration, configuration.group_until());
    (configuration.is_active(now) && wanted.is_none_or(|wanted| end < wanted)).then_some(end)
}

/// Keeps the schedule in line with the grant. Returns the request to make, if it is time to ask.
pub(crate) fn proceed(
    configuration: &mut Configuration,
    now: Timestamp,
    settings: &Settings,
) -> Option<Renewal> {
    let Some(end) = early_end(configuration, now) else {
        configuration.renewal = None;
        return None;
    };
    let schedule = configuration.renewal.filter(|schedule| schedule.end == end);
    let is_due = schedule.and_then(|schedule| schedule.next).is_some_and(|next| next <= now);
    if is_due || schedule.is_none() {
        configuration.renewal = Some(RenewalSchedule { end, next: halfway(now, end) });
    }
    is_due.then(|| {
        let request = AuthorizationRequest {
            user: configuration.device_name().clone(),
            ..configuration::authorization_request(configuration, settings)
        };
        Renewal { configuration: configuration.id(), request, end }
    })
}

impl Renewal {
    /// Whether neither the partner nor the HSS has changed the configuration's time since.
    pub(crate) fn is_current(&self, configuration: &Configuration, now: Timestamp) -> bool {
        early_end(configuration, now) == Some(self.end)
            && configuration.duration == self.request.until
    }

    /// Takes in the end that the HSS has granted now. Returns whether it is a new one. After a
    /// refusal the old grant runs its course, since the HSS has not revoked it.
    pub(crate) fn apply(
        &self,
        configuration: &mut Configuration,
        now: Timestamp,
        granted: Answer<Option<Timestamp>>,
    ) -> bool {
        let end = self.end;
        if !self.is_current(configuration, now) {
            return false;
        }
        let next = match granted {
            Ok(until) if until != Some(end) => {
                let until = until.filter(|until| *until < Timestamp::MAX);
                configuration.authorized_until = earliest(until, configuration.group_until());
                return true;
            }
            Ok(_) => (end.since(now) > LAST_REPEAT).then(|| now + end.since(now) / 8 * 7),
            Err(Failure::UserUnknown | Failure::Unauthorized | Failure::NoApnSubscription) => None,
            Err(_) => return false,
        };
        configuration.renewal = Some(RenewalSchedule { end, next });
        false
    }
}

/// Takes in the HSS's answer to a [`Renewal`] for one device.
pub fn answered(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    renewal: &Renewal,
    answer: &Answer<Grant>,
) {
    let granted = match answer {
        Ok(Grant { grantee: Grantee::Device(subscriber), until })
            if subscriber.imsi == device.imsi =>
        {
            device.learn_names(tx, subscriber.names());
            Ok(*until)
        }
        // The name is another subscriber's now, so the grant is not for this one.
        Ok(_) => Err(Failure::Unauthorized),
        Err(failure) => Err(failure.clone()),
    };
    if let Some(configuration) = device.configuration_mut(renewal.configuration) {
        renewal.apply(configuration, tx.now, granted);
    }
    configuration::expire(device, tx);
}
