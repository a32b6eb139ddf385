//! What devices' records refer to and a salvaged store lacks.

use scef_core::device::Device;
use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::PartnerId;
use scef_core::nidd::configuration::Configuration;
use scef_core::notification::ConfigurationStatus;
use scef_core::policy::Api;
use scef_store::{Commit, Key, Store, StoreError, Table};
use serde::Serialize;
use serde::de::IgnoredAny;

use crate::owner::{Listing, Owner, Record};

const PAGE: usize = 256;

/// What one NIDD configuration has lost.
#[derive(Debug, Serialize)]
pub struct Loss {
    pub partner: PartnerId,
    pub device: String,
    pub configuration: String,
    /// The ids of the buffered downlinks that have no data.
    pub packets: Vec<String>,
    /// How many of its queued notifications are gone.
    pub notifications: u64,
}

/// Finds the packets and notifications that are gone. It also lists each configuration that is not
/// listed, since its partner could neither find nor delete it.
pub async fn reconcile(store: &Store) -> Result<Vec<Loss>, StoreError> {
    let mut losses = Vec::new();
    let mut after = None;
    loop {
        let mut page = store.scan::<Device>(&Key::new(Table::Device), after.as_ref(), PAGE).await?;
        for device in page.iter().map(|(_, stored)| &stored.value) {
            for configuration in &device.configurations {
                relist(store, device, configuration).await?;
                losses.extend(loss(store, device, configuration).await?);
            }
        }
        let Some((last, _)) = page.pop() else { return Ok(losses) };
        after = Some(last);
    }
}

async fn loss(
    store: &Store,
    device: &Device,
    configuration: &Configuration,
) -> Result<Option<Loss>, StoreError> {
    let owner = device.owner();
    let mut packets: Vec<PacketId> = Vec::new();
    for packet in device.buffer.of(configuration.id()) {
        if !store.has(&owner.payload(packet.id)).await? {
            packets.push(packet.id);
        }
    }
    let stored = count_notifications(store, &owner, configuration.id()).await?;
    let notifications = configuration.outbox.len().saturating_sub(stored);
    Ok((notifications > 0 || !packets.is_empty()).then(|| Loss {
        partner: configuration.partner().clone(),
        device: configuration.device_name().to_string(),
        configuration: configuration.id().to_string(),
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
    if !is_own || configuration.status != ConfigurationStatus::Active || store.has(&key).await? {
        return Ok(());
    }
    let mut commit = Commit::default();
    commit.count(key.clone(), &Listing::prefix(Api::Nidd, partner));
    commit.set(key, Some(&Listing { resource: configuration.id(), owner: device.owner() }))?;
    store.commit_unless_changed(commit).await
}
