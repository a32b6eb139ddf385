//! What devices' records refer to and a salvaged store lacks.

use scef_core::device::Device;
use scef_core::id::{PacketId, ResourceId};
use scef_core::nidd::configuration::Configuration;
use scef_core::notification::ConfigurationStatus;
use scef_core::pieces::{Divisible, assemble};
use scef_core::policy::Api;
use scef_store::{Commit, Key, Store, StoreError, Stored, Table};
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use crate::owner::{Listing, Owner, Record};
use crate::pieces;

const PAGE: usize = 256;

/// What one NIDD configuration has lost.
#[derive(Debug, Serialize)]
pub struct Loss {
    pub partner: String,
    /// Its name, or its IMSI if the configuration is gone.
    pub device: String,
    pub configuration: String,
    /// Whether the configuration itself is gone.
    pub is_gone: bool,
    /// The ids of the buffered downlinks that cannot be sent.
    pub packets: Vec<String>,
    /// How many of its queued notifications are gone.
    pub notifications: u64,
}

/// Finds the configurations, packets and notifications that are gone. It also lists each
/// configuration that is not listed, since its partner could neither find nor delete it.
pub async fn reconcile(store: &Store) -> Result<Vec<Loss>, StoreError> {
    let mut losses = Vec::new();
    for_each(store, Table::Listing, async |key, listing| {
        losses.extend(lost_configuration(store, key, listing).await?);
        Ok(())
    })
    .await?;
    for_each(store, Table::Device, async |_, head| {
        let device = with_pieces(store, head).await?;
        for configuration in &device.configurations {
            relist(store, &device, configuration).await?;
            losses.extend(loss(store, &device, configuration).await?);
        }
        Ok(())
    })
    .await?;
    Ok(losses)
}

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

async fn with_pieces(store: &Store, head: Device) -> Result<Device, StoreError> {
    if head.division().is_none() {
        return Ok(head);
    }
    Ok(assemble(&head, store.all(&pieces::prefix(&head.owner().key())).await?))
}

async fn lost_configuration(
    store: &Store,
    key: &Key,
    Listing { resource, owner }: Listing,
) -> Result<Option<Loss>, StoreError> {
    let Owner::Device(imsi) = &owner else { return Ok(None) };
    let device = match store.get(&owner.key()).await? {
        Some(head) => with_pieces(store, head.value).await?,
        None => Device::unknown(imsi.clone()),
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

async fn loss(
    store: &Store,
    device: &Device,
    configuration: &Configuration,
) -> Result<Option<Loss>, StoreError> {
    let owner = device.owner();
    let mut packets: Vec<PacketId> = Vec::new();
    for packet in device.buffer.of(configuration.id()) {
        if !store.contains(&owner.payload(packet.id)).await? {
            packets.push(packet.id);
        }
    }
    let stored = count_notifications(store, &owner, configuration.id()).await?;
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

async fn count_notifications(
    store: &Store,
    owner: &Owner,
    resource: ResourceId,
) -> Result<u64, StoreError> {
    let prefix = Key::new(Table::Notification).owner(&owner.key()).id(resource.bits());
    Ok(store.all::<IgnoredAny>(&prefix).await?.len() as u64)
}

async fn relist(
    store: &Store,
    device: &Device,
    configuration: &Configuration,
) -> Result<(), StoreError> {
    let partner = configuration.partner();
    let key = Listing::key(Api::Nidd, partner, configuration.id());
    let is_own = configuration.membership.is_none();
    if !is_own
        || configuration.status != ConfigurationStatus::Active
        || store.contains(&key).await?
    {
        return Ok(());
    }
    let mut commit = Commit::default();
    commit.count(key.clone(), &Listing::prefix(Api::Nidd, partner));
    commit.set(key, Some(&Listing { resource: configuration.id(), owner: device.owner() }))?;
    store.commit_unless_changed(commit).await
}
