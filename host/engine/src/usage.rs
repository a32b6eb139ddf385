//! How much of its meters a device has used, for people to look at.
//!
//! This changes nothing, and leaves no trace in the decision log.

use scef_core::identity::{Imsi, PartnerId, UserId};
use scef_core::meter::{Account, Meter, Usage};
use scef_core::policy::{Direction, RequestContext};
use scef_policy::Session;
use scef_store::StoreError;

use crate::{Engine, Rules, new_request_id};

/// A meter, and what has been counted against it.
pub struct MeterReading {
    /// The meter, as a policy declares it.
    pub meter: Meter,
    /// Which packets it counts. `None` is both directions.
    pub direction: Option<Direction>,
    /// What it has counted.
    pub usage: Usage,
}

impl Engine {
    /// Reads one meter for a device.
    pub async fn read_meter(
        &self,
        partner: &PartnerId,
        device: &Imsi,
        meter: Meter,
        direction: Option<Direction>,
    ) -> Result<MeterReading, StoreError> {
        let usage = self.store().usage(&Account::of(&meter, partner, device)).await?;
        Ok(MeterReading { meter, direction, usage })
    }

    /// Every tier of every limit that a packet for `device` may meet, each with its direction.
    pub fn meters_of(
        &self,
        partner: &PartnerId,
        device: &UserId,
    ) -> Vec<(Meter, Option<Direction>)> {
        let Some(Rules { chain, sla }) = self.inner.rule_source.rules(partner) else {
            return Vec::new();
        };
        let chain = chain.answering(chain.is_canary(partner, Some(device)));
        let mut session = Session::new(chain.clone(), partner.clone(), sla).not_live();
        let context = RequestContext::new(new_request_id(), self.clock().now(), partner.clone());

        let mut meters = Vec::new();
        for (limit, direction) in session.all_limits(&context, Some(device)).unwrap_or_default() {
            meters.extend(
                limit.tiers().map(|tier| (Meter { then: None, ..tier.clone() }, direction)),
            );
        }
        meters
    }
}
