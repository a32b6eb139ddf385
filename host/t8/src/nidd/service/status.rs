//! How a partner's devices stand, for people to look at.
//!
//! This changes nothing, and leaves no trace in the decision log.

use scef_core::api::Api;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::meter::{Account, Usage};
use scef_core::nidd::configuration::{Configuration, ConfigurationHolder};
use scef_core::nidd::device::Device;
use scef_engine::{Listing, MeterReading, Page};
use scef_store::StoreError;

use super::Nidd;
use super::drivers::Owner;

/// One configuration of one device, with the state of the device and of its meters.
pub struct DeviceStatus {
    /// The configuration.
    pub configuration: Configuration,
    /// The device, which may have other partners' configurations too.
    pub device: Device,
    /// Every tier of every limit that its packets may meet.
    pub readings: Vec<MeterReading>,
}

impl Nidd {
    /// A page of the partner's configurations for single devices, or of those with this `name`.
    pub async fn device_statuses(
        &self,
        partner: &PartnerId,
        name: Option<&str>,
        after: Option<ResourceId>,
    ) -> Result<Page<DeviceStatus>, StoreError> {
        let (listings, next) = self.engine.listings::<Owner>(Api::Nidd, partner, after).await?;
        let imsis: Vec<_> = listings.iter().filter_map(|listing| listing.owner.device()).collect();
        let devices = self.devices().read_many(imsis).await?;

        let mut statuses = Vec::new();
        let mut accounts = Vec::new();
        for Listing { resource, owner } in &listings {
            let Some(device) = devices.get(&owner.key()) else { continue };
            let Ok(configuration) = device.configuration(partner, *resource, self.clock().now())
            else {
                continue;
            };
            if name.is_some_and(|name| name != configuration.user.as_str()) {
                continue;
            }
            let mut readings = Vec::new();
            for (meter, direction) in self.engine.meters_of(partner, &configuration.user) {
                accounts.push(Account::of(&meter, partner, &device.imsi));
                readings.push(MeterReading { meter, direction, usage: Usage::default() });
            }
            let configuration = configuration.clone();
            statuses.push(DeviceStatus { configuration, device: device.clone(), readings });
        }

        // All the meters are read in one trip to the store.
        let usages = self.store().usages(&accounts).await?;
        let readings = statuses.iter_mut().flat_map(|status| &mut status.readings);
        for (reading, usage) in readings.zip(usages) {
            reading.usage = usage;
        }
        Ok((statuses, next))
    }
}
