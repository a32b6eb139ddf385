//! Reading configurations with their buffered packets, a few packets' data at a time.

use std::collections::{HashMap, VecDeque};

use bytes::Bytes;
use scef_core::api::Api;
use scef_core::id::PacketId;
use scef_core::identity::{PartnerId, UserId};
use scef_core::network::DeliveryStatus;
use scef_core::nidd::buffer::{Downlink, Options};
use scef_core::nidd::configuration::{Configuration, ConfigurationHolder};
use scef_core::nidd::device::Device;
use scef_core::nidd::group::Group;
use scef_core::nidd::{amendment, mobile_terminated};
use scef_engine::{Listing, Pager, keys};
use scef_store::{Key, Store, StoreError};

use super::Nidd;
use super::drivers::Owner;
use crate::nidd::delivery::Delivery;

/// Roughly how many bytes one batch holds.
const BATCH_BYTES: usize = 64 << 10;
/// Roughly how many bytes of JSON an entry takes, apart from a packet's data.
const ENTRY_BYTES: usize = 400;

/// A subject that holds configurations, as it was read.
pub(super) enum DeviceOrGroup {
    Device(Box<Device>),
    Group(Box<Group>),
}

impl DeviceOrGroup {
    pub(super) fn holder(&self) -> &dyn ConfigurationHolder {
        match self {
            Self::Device(device) => &**device,
            Self::Group(group) => &**group,
        }
    }

    fn owner(&self) -> Owner {
        match self {
            Self::Device(device) => Owner::Device(device.imsi.clone()),
            Self::Group(group) => Owner::Group(group.id),
        }
    }
}

impl From<Device> for DeviceOrGroup {
    fn from(device: Device) -> Self {
        Self::Device(Box::new(device))
    }
}

impl From<Group> for DeviceOrGroup {
    fn from(group: Group) -> Self {
        Self::Group(Box::new(group))
    }
}

impl Nidd {
    pub(super) async fn read_owner(&self, owner: Owner) -> Result<DeviceOrGroup, StoreError> {
        Ok(match owner {
            Owner::Device(imsi) => self.devices().read(imsi).await?.into(),
            Owner::Group(id) => self.groups().read(id).await?.into(),
        })
    }
}

/// A configuration as it is stored. Its packets' data has not been read.
pub struct StoredConfiguration {
    /// The configuration itself, without its packets.
    pub configuration: Configuration,
    packets: Vec<UnreadPacket>,
}

/// A packet whose data has not been read.
struct UnreadPacket {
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

/// An [`Entry`] that has not been given out, and whose packet's data has not been read.
enum Unread {
    Configuration(Box<Configuration>),
    Packet(UnreadPacket),
}

/// Reads [`Entry`]s in batches. A packet that has gone since its subject was read is left out.
pub struct Reader {
    nidd: Nidd,
    unread: VecDeque<Unread>,
    /// For a listing, the configurations that come after `unread`.
    pager: Option<Pager>,
}

impl StoredConfiguration {
    pub(super) fn new(subject: &DeviceOrGroup, configuration: &Configuration) -> Self {
        let pending = |id, options, status, size| UnreadPacket {
            owner: subject.owner(),
            id,
            user: configuration.user.clone(),
            options,
            status,
            size,
        };
        let packets = match subject {
            DeviceOrGroup::Device(device) => amendment::pending(device, configuration.id())
                .map(|packet| {
                    let status = mobile_terminated::status(device, packet.id);
                    pending(packet.id, packet.options, status, packet.size)
                })
                .collect(),
            DeviceOrGroup::Group(group) => {
                // A group does not keep its packets' sizes, so the largest possible is assumed.
                let max_size = configuration.terms.max_packet_size.into();
                let sending = DeliveryStatus::Sending;
                let deliveries = group.deliveries.iter();
                deliveries
                    .map(|packet| pending(packet.id, packet.options, sending, max_size))
                    .collect()
            }
        };

        let configuration = match subject {
            DeviceOrGroup::Device(device) => device.partner_view(configuration),
            DeviceOrGroup::Group(_) => configuration.clone(),
        };
        Self { configuration, packets }
    }

    /// Reads one of the configuration's packets, unless it has gone.
    pub(super) async fn delivery(
        self,
        store: &Store,
        id: PacketId,
    ) -> Result<Option<Delivery>, StoreError> {
        let Some(packet) = self.packets.into_iter().find(|packet| packet.id == id) else {
            return Ok(None);
        };
        let data = store.get::<Bytes>(&packet.key()).await?;
        Ok(data.map(|data| packet.with_data(data.value)))
    }

    fn into_unread(self) -> impl Iterator<Item = Unread> {
        let packets = self.packets.into_iter().map(Unread::Packet);
        std::iter::once(Unread::Configuration(Box::new(self.configuration))).chain(packets)
    }
}

impl UnreadPacket {
    fn key(&self) -> Key {
        keys::payload(&self.owner.key(), self.id)
    }

    fn with_data(self, data: Bytes) -> Delivery {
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
    /// Reads one configuration.
    pub fn one(nidd: Nidd, stored: StoredConfiguration) -> Self {
        Self { nidd, unread: stored.into_unread().collect(), pager: None }
    }

    /// Reads all of a partner's configurations.
    pub fn all(nidd: Nidd, partner: PartnerId) -> Self {
        Self { nidd, unread: VecDeque::new(), pager: Some(Pager::new(Api::Nidd, partner)) }
    }

    /// Whether there is nothing more to read.
    pub fn is_done(&self) -> bool {
        self.unread.is_empty() && self.pager.as_ref().is_none_or(Pager::is_done)
    }

    /// Whether the next batch is known to be the last.
    pub fn is_short(&self) -> bool {
        self.pager.is_none() && self.unread.iter().map(Unread::bytes).sum::<usize>() <= BATCH_BYTES
    }

    /// Reads the next entries, with one trip to the store for all their packets' data. A batch may
    /// be empty without being the last.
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

        let payloads = if keys.is_empty() {
            Vec::new()
        } else {
            self.nidd.store().get_many::<Bytes>(&keys).await?
        };
        let mut payloads = payloads.into_iter();
        let entry = |unread| match unread {
            Unread::Configuration(configuration) => Some(Entry::Configuration(configuration)),
            Unread::Packet(packet) => {
                let payload = payloads.next().flatten()?;
                Some(Entry::Delivery(packet.with_data(payload.value)))
            }
        };
        Ok(batch.into_iter().filter_map(entry).collect())
    }

    /// Queues the next page of a listing's configurations, with their packets.
    async fn read_page(&mut self) -> Result<(), StoreError> {
        let Self { nidd, unread, pager: Some(pager) } = self else { return Ok(()) };
        let candidates = pager.candidates::<Owner>(&nidd.engine).await?;
        let imsis = candidates.iter().filter_map(|listing| listing.owner.device()).collect();
        let group_ids = candidates.iter().filter_map(|listing| listing.owner.group()).collect();
        let devices = nidd.devices().read_many(imsis).await?;
        let groups = nidd.groups().read_many(group_ids).await?;

        let mut subjects = HashMap::<Key, DeviceOrGroup>::new();
        subjects.extend(devices.into_iter().map(|(key, device)| (key, device.into())));
        subjects.extend(groups.into_iter().map(|(key, group)| (key, group.into())));

        let partner = pager.partner().clone();
        let now = nidd.clock().now();
        pager.fill(&candidates, |Listing { resource, owner }| {
            let Some(subject) = subjects.get(&owner.key()) else { return 0 };
            let Ok(configuration) = subject.holder().configuration(&partner, *resource, now) else {
                return 0;
            };
            let stored = StoredConfiguration::new(subject, configuration);
            let packets = stored.packets.len();
            unread.extend(stored.into_unread());
            packets
        });
        Ok(())
    }
}
