//! Checking a salvaged store for records that devices refer to, but that are missing.

use scef_core::api::Api;
use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::Imsi;
use scef_core::nidd::configuration::Configuration;
use scef_core::nidd::device::Device;
use scef_core::nidd::event::ConfigurationStatus;
use scef_core::transaction::Subject;
use scef_engine::{Driver, Listing, keys, pieces};
use scef_store::{Commit, Expect, Key, Store, StoreError, Stored, Table};
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::drivers::{Devices, Owner};
use super::names;

/// How many records a scan reads at a time.
const PAGE: usize = 256;

/// What one NIDD configuration has lost.
#[derive(Debug, Serialize)]
pub struct Loss {
    /// The partner that owns the configuration.
    pub partner: String,
    /// The device's name, or its IMSI if the configuration is gone.
    pub device: String,
    /// The configuration's id.
    pub configuration: String,
    /// Whether the configuration itself is gone.
    pub is_gone: bool,
    /// The ids of the buffered downlinks that cannot be sent.
    pub packets: Vec<String>,
    /// How many of its queued notifications are gone.
    pub notifications: u64,
}

/// Finds the configurations, packets and notifications that are gone. It also restores each missing
/// listing, without which a partner could neither find nor delete its configuration.
pub async fn reconcile(store: &Store) -> Result<Vec<Loss>, StoreError> {
    let mut losses = Vec::new();
    for_each(store, Table::Listing, async |key, _: IgnoredAny| {
        let listing = Listing::read_if_in(store, Api::Nidd, key).await?;
        if let Some(Listing { resource, owner: Owner::Device(imsi) }) = listing {
            losses.extend(lost_configuration(store, key, resource, imsi).await?);
        }
        Ok(())
    })
    .await?;

    for_each(store, Table::Device, async |key, head: Device| {
        let device = pieces::read_offline(store, key, head).await?;
        for configuration in &device.configurations {
            restore_listing(store, &device, configuration).await?;
            losses.extend(lost_contents(store, &device, configuration).await?);
        }
        Ok(())
    })
    .await?;

    // The index of names may have lost entries too, so the next host makes them all again.
    let mut commit = Commit::default();
    commit.delete(names::progress_key(), Expect::Anything);
    store.commit_unless_changed(commit).await?;
    Ok(losses)
}

/// Visits every record of a table, in the order of their keys.
async fn for_each<T: DeserializeOwned>(
    store: &Store,
    table: Table,
    mut visit: impl AsyncFnMut(&Key, T) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    let mut after = None;
    loop {
        let page = store.scan::<T>(&Key::new(table), after.as_ref(), PAGE).await?;
        if page.is_empty() {
            return Ok(());
        }
        for (key, Stored { value, .. }) in page {
            visit(&key, value).await?;
            after = Some(key);
        }
    }
}

/// The loss to report if the listing at `key` names a configuration that its device lacks.
async fn lost_configuration(
    store: &Store,
    key: &Key,
    resource: ResourceId,
    imsi: Imsi,
) -> Result<Option<Loss>, StoreError> {
    let device_key = Devices::key(&imsi);
    let device = match store.get(&device_key).await? {
        Some(head) => pieces::read_offline(store, &device_key, head.value).await?,
        None => Device::empty(imsi.clone()),
    };

    let is_gone = device.configurations.iter().all(|known| known.id() != resource);
    Ok(is_gone.then(|| Loss {
        partner: key.first_text().unwrap_or_default().to_owned(),
        device: imsi.to_string(),
        configuration: resource.to_string(),
        is_gone,
        packets: device.buffer.of(resource).map(|packet| packet.id.to_string()).collect(),
        notifications: 0,
    }))
}

/// The loss to report if a configuration refers to payloads or notifications that are gone.
async fn lost_contents(
    store: &Store,
    device: &Device,
    configuration: &Configuration,
) -> Result<Option<Loss>, StoreError> {
    let key = Devices::key(&device.imsi);
    let mut packets: Vec<PacketId> = Vec::new();
    for packet in device.buffer.of(configuration.id()) {
        if !store.contains(&keys::payload(&key, packet.id)).await? {
            packets.push(packet.id);
        }
    }

    let outbox = keys::notifications(&key, configuration.id());
    let stored = store.all::<IgnoredAny>(&outbox).await?.len() as u64;
    let notifications = configuration.outbox.len().saturating_sub(stored);

    Ok((notifications > 0 || !packets.is_empty()).then(|| Loss {
        partner: configuration.partner().to_string(),
        device: configuration.device_name().to_string(),
        configuration: configuration.id().to_string(),
        is_gone: false,
        packets: packets.iter().map(ToString::to_string).collect(),
        notifications,
    }))
}

async fn restore_listing(
    store: &Store,
    device: &Device,
    configuration: &Configuration,
) -> Result<(), StoreError> {
    // A member's copy of a group's configuration is found through the group.
    if configuration.membership.is_some() || configuration.status != ConfigurationStatus::Active {
        return Ok(());
    }
    let listing =
        Listing { resource: configuration.id(), owner: Owner::Device(device.imsi.clone()) };
    listing.restore(store, Api::Nidd, configuration.partner()).await
}
