//! How a partner's devices stand, for people to look at. It changes nothing, and leaves no trace in
//! the decision log.

use scef_core::device::Device;
use scef_core::id::ResourceId;
use scef_core::identity::{Imsi, PartnerId};
use scef_core::meter::{Account, Meter, Usage};
use scef_core::nidd::configuration::{Configuration, Holder};
use scef_core::policy::{Api, Case, Direction, Traffic};
use scef_policy::Session;
use scef_store::{StoreError, Stored};

use crate::owner::{Listing, Owner};
use crate::{Engine, Page, Rules, new_request_id};

pub struct Survey {
    pub configuration: Configuration,
    pub device: Device,
    /// The meters that a packet would count against now.
    pub readings: Vec<Reading>,
}

pub struct Reading {
    pub meter: Meter,
    /// `None` is both.
    pub direction: Option<Direction>,
    pub usage: Usage,
}

impl Engine {
    /// A page of the partner's configurations for single devices, or of those with this `name`.
    pub async fn survey(
        &self,
        partner: &PartnerId,
        name: Option<&str>,
        after: Option<ResourceId>,
    ) -> Result<Page<Survey>, StoreError> {
        let (listings, next) = self.listings(Api::Nidd, partner, after).await?;
        let (resources, keys): (Vec<_>, Vec<_>) = listings
            .into_iter()
            .filter(|listing| matches!(listing.owner, Owner::Device(_)))
            .map(|Listing { resource, owner }| (resource, owner.key()))
            .unzip();
        let devices = self.fetch_many::<Device>(&keys).await?;
        let mut surveys = Vec::new();
        let mut accounts = Vec::new();
        for (resource, stored) in resources.into_iter().zip(devices) {
            let Some(Stored { value: device, .. }) = stored else { continue };
            let found = device.configuration(partner, resource, self.clock().now()).ok();
            let Some(configuration) =
                found.filter(|it| name.is_none_or(|name| name == it.user.as_str())).cloned()
            else {
                continue;
            };
            let mut readings = Vec::new();
            for (meter, direction) in self.meters_of(&configuration) {
                accounts.push(Account::of(&meter, partner, &device.imsi));
                readings.push(Reading { meter, direction, usage: Usage::default() });
            }
            surveys.push(Survey { configuration, device, readings });
        }
        let usages = self.store().usages(&accounts).await?;
        let readings = surveys.iter_mut().flat_map(|survey| &mut survey.readings);
        for (reading, usage) in readings.zip(usages) {
            reading.usage = usage;
        }
        Ok((surveys, next))
    }

    pub async fn reading(
        &self,
        partner: &PartnerId,
        device: &Imsi,
        meter: Meter,
        direction: Option<Direction>,
    ) -> Result<Reading, StoreError> {
        let usage = self.store().usage(&Account::of(&meter, partner, device)).await?;
        Ok(Reading { meter, direction, usage })
    }

    fn meters_of(&self, configuration: &Configuration) -> Vec<(Meter, Option<Direction>)> {
        let (partner, device) = (configuration.partner().clone(), &configuration.user);
        let Some(Rules { chain, sla }) = self.0.parts.rulebook.rules(&partner) else {
            return Vec::new();
        };
        let chain = chain.answering(chain.is_canary(&partner, Some(device)));
        let mut session = Session::new(chain.clone(), partner.clone(), sla).not_live();
        let case = Case {
            request: new_request_id(),
            now: self.clock().now(),
            partner,
            attributes: Vec::new(),
        };
        let mut meters: Vec<(Meter, Option<Direction>)> = Vec::new();
        for direction in [Direction::Downlink, Direction::Uplink] {
            let packet = Traffic { device, direction, size: 1, exception_data: false };
            for meter in session.meters(&case, packet).unwrap_or_default() {
                match meters.iter_mut().find(|(known, _)| *known == meter) {
                    Some((_, known)) => *known = known.filter(|known| *known == direction),
                    None => meters.push((meter, Some(direction))),
                }
            }
        }
        meters
    }
}
