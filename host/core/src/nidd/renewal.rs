//! Asking the HSS again, before a grant that is shorter than its configuration ends (TS 29.336
//! clause 7.2.3.3).
//!
//! Each request is made when half of the remaining time has passed. So a request that fails, or
//! whose host dies, is made again and needs no lease.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::configuration::{self, Configuration};
use crate::id::ResourceId;
use crate::network::{Answer, Failure};
use crate::nidd::device::Device;
use crate::nidd::messages::{AuthorizationRequest, Grant, Grantee};
use crate::settings::Settings;
use crate::time::{Timestamp, earliest};
use crate::transaction::Transaction;

/// With less than this left, the grant is let run out.
const TOO_LATE: Duration = Duration::from_secs(1);

/// An HSS that only repeats the end is asked less often, and no more once it is this near.
const FINAL: Duration = Duration::from_mins(1);

/// When the HSS is next asked about a grant. Without one, it is worked out again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Schedule {
    /// The end of that grant.
    end: Timestamp,
    pub next: Option<Timestamp>,
}

/// A NIDD Authorization Request to make, for a configuration that is in force.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Renewal {
    pub configuration: ResourceId,
    pub request: AuthorizationRequest,
    /// The end of the grant that it is to replace.
    end: Timestamp,
}

fn halfway(now: Timestamp, end: Timestamp) -> Option<Timestamp> {
    let left = end.since(now);
    (left >= TOO_LATE).then(|| now + left / 2)
}

/// The end of a grant that would cut the configuration short. A member leaves its group's grant to
/// the group.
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
        configuration.renewal = Some(Schedule { end, next: halfway(now, end) });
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
    pub(crate) fn conclude(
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
            Ok(_) => (end.since(now) > FINAL).then(|| now + end.since(now) / 8 * 7),
            Err(Failure::UserUnknown | Failure::Unauthorized | Failure::NoApnSubscription) => None,
            Err(_) => return false,
        };
        configuration.renewal = Some(Schedule { end, next });
        false
    }
}

/// The HSS's answer to a [`Renewal`] for one device.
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
            Ok(*until)
        }
        // The name is another subscriber's now, so the grant is not for this one.
        Ok(_) => Err(Failure::Unauthorized),
        Err(failure) => Err(failure.clone()),
    };
    if let Some(configuration) = device.configuration_mut(renewal.configuration) {
        renewal.conclude(configuration, tx.now, granted);
    }
    configuration::expire(device, tx);
}
