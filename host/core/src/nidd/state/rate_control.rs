//! APN rate control and serving PLMN rate control (TS 23.682 clause 5.13.3 step 2, TS 29.128
//! clause 5.7.3).
//!
//! The counts belong to the device and not to a bearer, so attaching again refills nothing.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::bearer::Bearer;
use super::ue_limits::Exceptions;
use crate::is_default;
use crate::meter::Usage;
use crate::nidd::messages::MoData;
use crate::policy::{Allowance, Period};
use crate::refusal::Refusal;
use crate::time::Timestamp;

/// The serving PLMN's limits are for a tenth of an hour.
const DECIHOUR: Duration = Duration::from_mins(6);

/// What a device has sent and been sent, as rate control counts it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rates {
    apn_downlink: Usage,
    plmn_downlink: Usage,
    uplink: Window,
    exception: Window,
    /// Exception reports that a node has counted apart from their packets.
    #[serde(default, skip_serializing_if = "is_default")]
    announced: u32,
}

/// The uplinks of one period. A UE counts in fixed periods, so a sliding window would discard
/// packets that it had a right to send.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Window {
    ends: Timestamp,
    used: u32,
    /// The rate that they were counted under. They do not count against another.
    #[serde(default, skip_serializing_if = "is_default")]
    rate: Option<Allowance>,
}

impl Window {
    /// This window with one more message, if it fits.
    fn with_another(self, rate: Allowance, now: Timestamp) -> Option<Self> {
        let empty = Self { ends: now + rate.per.length(), used: 0, rate: None };
        let goes_on = self.ends > now && self.rate.is_none_or(|counted| counted == rate);
        let Self { ends, used, .. } = if goes_on { self } else { empty };
        (used < rate.messages).then(|| Self { ends, used: used + 1, rate: Some(rate) })
    }
}

impl Period {
    pub(crate) fn length(self) -> Duration {
        match self {
            Self::Minute => Duration::from_mins(1),
            Self::Hour => Duration::from_hours(1),
            Self::Day => Duration::from_hours(24),
            Self::Week => Duration::from_hours(7 * 24),
        }
    }
}

impl Rates {
    pub(crate) fn is_unused(&self) -> bool {
        *self == Self::default()
    }

    /// When `packets` more downlinks fit under both limits, if that is not now, and whose limit
    /// holds them back.
    fn downlinks_wait(
        &self,
        bearer: &Bearer,
        packets: u64,
        now: Timestamp,
    ) -> Option<(&'static str, Timestamp)> {
        let apn = bearer.terms.downlink_rate.map(|rate| ("APN", &self.apn_downlink, rate.messages));
        let plmn =
            bearer.plmn_downlink_limit.map(|limit| ("serving network", &self.plmn_downlink, limit));
        let waits = apn.into_iter().chain(plmn).map(|(whose, usage, limit)| {
            (whose, usage.fits_at(packets, limit.into(), now).unwrap_or(Timestamp::MAX))
        });
        waits.filter(|(_, at)| *at > now).max_by_key(|(_, at)| *at)
    }

    /// Refuses a downlink that, with those `waiting` already, is more than may be sent now.
    pub(crate) fn admit_downlink(
        &self,
        bearer: &Bearer,
        waiting: usize,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        self.downlinks_wait(bearer, waiting as u64 + 1, now).map_or(Ok(()), |(whose, at)| {
            Err(Refusal::RateControl { whose, wait: (at < Timestamp::MAX).then(|| at.since(now)) })
        })
    }

    /// When the next downlink may go, if that is not now.
    pub(crate) fn pause(&self, bearer: &Bearer, now: Timestamp) -> Option<Timestamp> {
        self.downlinks_wait(bearer, 1, now).map(|(_, at)| at)
    }

    /// Counts a downlink against the limits that the bearer has.
    pub(crate) fn count_downlink(&mut self, bearer: &Bearer, now: Timestamp) {
        if let Some(rate) = bearer.terms.downlink_rate {
            self.apn_downlink.add(1, rate.per.length(), now);
        }
        if bearer.plmn_downlink_limit.is_some() {
            self.plmn_downlink.add(1, DECIHOUR, now);
        }
    }

    /// Takes in an MO Exception Data Counter that has come with no packet. It matters only for a UE
    /// that knows of no limit on exception data.
    pub(crate) fn announce_exceptions(&mut self, bearer: &Bearer, count: u32) {
        if bearer.ue_limits().exceptions == Exceptions::Unlimited {
            self.announced = self.announced.saturating_add(count);
        }
    }

    /// These rates with an uplink counted, by the limits that the UE has been told.
    ///
    /// The allowance for exception data is drawn on once the ordinary one is spent. The counter may
    /// come apart from its packet (TS 29.128 clause 5.5), so any packet may draw on it, unless the
    /// node marks that very packet as ordinary.
    pub(crate) fn with_uplink(
        &self,
        bearer: &Bearer,
        packet: &MoData,
        now: Timestamp,
    ) -> Result<Self, Refusal> {
        let told = bearer.ue_limits();
        let Some(rate) = told.uplink_rate else { return Ok(self.clone()) };
        if let Some(uplink) = self.uplink.with_another(rate, now) {
            return Ok(Self { uplink, ..self.clone() });
        }
        let extra = match told.exceptions {
            _ if packet.exception_mark == Some(false) => None,
            Exceptions::Forbidden => None,
            Exceptions::Limited(extra) => Some(extra),
            Exceptions::Unlimited if packet.is_exception_data() => return Ok(self.clone()),
            Exceptions::Unlimited if self.announced > 0 => {
                return Ok(Self { announced: self.announced - 1, ..self.clone() });
            }
            Exceptions::Unlimited => bearer.terms.exception_rate,
        };
        match extra.and_then(|extra| self.exception.with_another(extra, now)) {
            Some(exception) => Ok(Self { exception, ..self.clone() }),
            None => Err(Refusal::RateControl { whose: "APN", wait: None }),
        }
    }
}
