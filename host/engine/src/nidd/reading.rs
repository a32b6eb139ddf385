//! Reading configurations with their buffered packets, a few packets' data at a time.

use std::collections::{HashMap, VecDeque};

use bytes::Bytes;
use scef_core::device::Device;
use scef_core::id::PacketId;
use scef_core::identity::{PartnerId, UserId};
use scef_core::network::DeliveryStatus;
use scef_core::nidd::buffer::{Downlink, Options};
use scef_core::nidd::configuration::Configuration;
use scef_core::nidd::group::Group;
use scef_core::nidd::{amendment, mobile_terminated};
use scef_core::policy::Api;
use scef_store::{Key, StoreError};

use super::{Delivery, Target};
use crate::owner::{Listing, Owner};
use crate::{Engine, Pager};

/// About how much one batch holds.
const BATCH_BYTES: usize = 64 << 10;
/// About what an entry takes to describe, besides a packet's data.
const ENTRY_BYTES: usize = 400;

/// A configuration as it is stored. Its packets' data has not been read.
pub struct StoredConfiguration {
    /// Without its packets.
    pub configuration: Configuration,
    packets: Vec<Pending>,
}

/// A packet whose data has not been read.
struct Pending {
    owner: Owner,
    id: PacketId,
    user: UserId,
    options: Options,
    status: DeliveryStatus,
    size: u32,
}

/// What a [`Reader`] gives: each configuration, followed by its packets.
pub enum Entry {
    /// The packets that follow are this configuration's.
    Configuration(Box<Configuration>),
    /// A packet that is still buffered.
    Delivery(Delivery),
}

enum Unread {
    Configuration(Box<Configuration>),
    Packet(Pending),
}

/// Reads [`Entry`]s in batches. A packet that has gone since its subject was read is left out.
pub struct Reader {
    engine: Engine,
    unread: VecDeque<Unread>,
    /// For a listing, the configurations that come after `unread`.
    pager: Option<Pager>,
}

impl StoredConfiguration {
    pub(super) fn new(target: &Target, configuration: &Configuration) -> Self {
        let pending = |id, options, status, size| Pending {
            owner: target.owner(),
            id,
            user: configuration.user.clone(),
            options,
            status,
            size,
        };
        let packets = match target {
            Target::Device(device) => amendment::pending(device, configuration.id())
                .map(|packet| {
                    let status = mobile_terminated::status(device, packet.id);
                    pending(packet.id, packet.options, status, packet.size)
                })
                .collect(),
            Target::Group(group) => {
                let most = configuration.terms.max_packet_size.into();
                let sending = DeliveryStatus::Sending;
                let deliveries = group.deliveries.iter();
                deliveries.map(|packet| pending(packet.id, packet.options, sending, most)).collect()
            }
        };
        let configuration = match target {
            Target::Device(device) => device.present(configuration),
            Target::Group(_) => configuration.clone(),
        };
        Self { configuration, packets }
    }

    /// One packet, unless it has gone.
    pub(super) async fn delivery(
        self,
        engine: &Engine,
        id: PacketId,
    ) -> Result<Option<Delivery>, StoreError> {
        let Some(packet) = self.packets.into_iter().find(|packet| packet.id == id) else {
            return Ok(None);
        };
        let data = engine.store().get::<Bytes>(&packet.key()).await?;
        Ok(data.map(|data| packet.with(data.value)))
    }

    fn into_unread(self) -> impl Iterator<Item = Unread> {
        let packets = self.packets.into_iter().map(Unread::Packet);
        std::iter::once(Unread::Configuration(Box::new(self.configuration))).chain(packets)
    }
}

impl Pending {
    fn key(&self) -> Key {
        self.owner.payload(self.id)
    }

    fn with(self, data: Bytes) -> Delivery {
        let Self { id, user, options, status, .. } = self;
        Delivery { id, user, downlink: Downlink { data, options }, status }
    }
}

impl Unread {
    fn bytes(&self) -> usize {
        match self {
            Self::Configuration(_) => ENTRY_BYTES,
            Self::Packet(packet) => ENTRY_BYTES + packet.size as usize,
        }
    }
}

impl Reader {
    /// For one configuration.
    pub fn one(engine: Engine, stored: StoredConfiguration) -> Self {
        Self { engine, unread: stored.into_unread().collect(), pager: None }
    }

    /// For all of a partner's configurations.
    pub fn all(engine: Engine, partner: PartnerId) -> Self {
        Self { engine, unread: VecDeque::new(), pager: Some(Pager::new(Api::Nidd, partner)) }
    }

    /// Whether there is nothing more to read.
    pub fn is_done(&self) -> bool {
        self.unread.is_empty() && self.pager.as_ref().is_none_or(Pager::is_done)
    }

    /// Whether the next batch is known to be the last.
    pub fn is_short(&self) -> bool {
        self.pager.is_none() && self.unread.iter().map(Unread::bytes).sum::<usize>() <= BATCH_BYTES
    }

    /// Its packets' data takes one trip to the store. It may be empty without being the last.
    pub async fn next_batch(&mut self) -> Result<Vec<Entry>, StoreError> {
        if self.unread.is_empty() {
            self.read_page().await?;
        }
        let mut batch = Vec::new();
        let mut keys = Vec::new();
        let mut bytes = 0;
        while bytes < BATCH_BYTES
            && let Some(unread) = self.unread.pop_front()
        {
            bytes += unread.bytes();
            if let Unread::Packet(packet) = &unread {
                keys.push(packet.key());
            }
            batch.push(unread);
        }
        let payloads = match keys.is_empty() {
            true => Vec::new(),
            false => self.engine.store().get_many::<Bytes>(&keys).await?,
        };
        let mut payloads = payloads.into_iter();
        let entry = |unread| match unread {
            Unread::Configuration(configuration) => Some(Entry::Configuration(configuration)),
            Unread::Packet(packet) => Some(Entry::Delivery(packet.with(payloads.next()??.value))),
        };
        Ok(batch.into_iter().filter_map(entry).collect())
    }

    async fn read_page(&mut self) -> Result<(), StoreError> {
        let Self { engine, unread, pager: Some(pager) } = self else { return Ok(()) };
        let candidates = pager.candidates(engine).await?;
        let is_device = |owner: &Owner| matches!(owner, Owner::Device(_));
        let is_group = |owner: &Owner| matches!(owner, Owner::Group(_));
        let devices = engine.subjects::<Device>(&candidates, is_device).await?;
        let groups = engine.subjects::<Group>(&candidates, is_group).await?;
        let mut targets = HashMap::<Key, Target>::new();
        targets.extend(devices.into_iter().map(|(key, device)| (key, device.into())));
        targets.extend(groups.into_iter().map(|(key, group)| (key, group.into())));
        let partner = pager.partner().clone();
        let now = engine.clock().now();
        pager.fill(&candidates, |Listing { resource, owner }| {
            let Some(target) = targets.get(&owner.key()) else { return 0 };
            let Ok(configuration) = target.holder().configuration(&partner, *resource, now) else {
                return 0;
            };
            let stored = StoredConfiguration::new(target, configuration);
            let packets = stored.packets.len();
            unread.extend(stored.into_unread());
            packets
        });
        Ok(())
    }
}
