//! The running totals of each payer, and of each of its devices.

use std::collections::BTreeMap;

use scef_core::accounting::{Payer, Record};
use scef_core::policy::Direction;
use scef_store::{Commit, Expect, Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};

use super::Accounting;

/// All the traffic that has been recorded for a payer, or for one of its devices.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Total {
    /// The payer, which is a partner or, at an IWK-SCEF, a home realm.
    pub partner: String,
    /// The device. It is absent in the sum over all of the payer's devices.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device: Option<String>,
    /// The number of downlink packets.
    pub downlink_messages: u64,
    /// The downlink packets' payload, in bytes.
    pub downlink_bytes: u64,
    /// The number of uplink packets.
    pub uplink_messages: u64,
    /// The uplink packets' payload, in bytes.
    pub uplink_bytes: u64,
    /// The sum of the MO Exception Data Counters that serving nodes have reported.
    pub exception_count: u64,
}

impl Total {
    /// The name that a list of totals is sorted by: the device's, or else the payer's.
    pub fn name(&self) -> &str {
        self.device.as_ref().unwrap_or(&self.partner)
    }

    fn key(&self) -> Key {
        key(&self.partner, self.device.as_deref())
    }

    fn count(&mut self, record: &Record) {
        let (messages, bytes) = match record.direction {
            Direction::Downlink => (&mut self.downlink_messages, &mut self.downlink_bytes),
            Direction::Uplink => (&mut self.uplink_messages, &mut self.uplink_bytes),
        };
        *messages += u64::from(record.bytes.is_some());
        *bytes += u64::from(record.bytes.unwrap_or(0));
        self.exception_count += u64::from(record.exception_count.unwrap_or(0));
    }

    fn plus(mut self, earlier: Option<Self>) -> Self {
        let earlier = earlier.unwrap_or_default();
        self.downlink_messages += earlier.downlink_messages;
        self.downlink_bytes += earlier.downlink_bytes;
        self.uplink_messages += earlier.uplink_messages;
        self.uplink_bytes += earlier.uplink_bytes;
        self.exception_count = self.exception_count.saturating_add(earlier.exception_count);
        self
    }
}

fn key(partner: &str, device: Option<&str>) -> Key {
    match device {
        None => Key::new(Table::Total).text("").text(partner),
        Some(device) => Key::new(Table::Total).text(partner).text(device),
    }
}

/// Adds the records to the totals, with one read of the store.
pub(super) async fn add(
    store: &Store,
    commit: &mut Commit,
    records: impl Iterator<Item = &Record>,
) -> Result<(), StoreError> {
    let mut sums = BTreeMap::<(&str, Option<&str>), Total>::new();
    for record in records {
        let (partner, device) = match &record.payer {
            Payer::Partner { partner, device } => (partner.as_str(), device.as_str()),
            Payer::Home { realm } => (realm.as_str(), record.imsi.as_str()),
        };
        for device in [None, Some(device)] {
            let blank = || Total {
                partner: partner.to_owned(),
                device: device.map(str::to_owned),
                ..Total::default()
            };
            sums.entry((partner, device)).or_insert_with(blank).count(record);
        }
    }

    let (devices, payers): (Vec<_>, Vec<_>) =
        sums.into_values().partition(|sum| sum.device.is_some());
    // Every host adds to a payer's total, so that is updated within the commit. A device's records
    // are all in one host's shard, so its total can be read first and written back.
    for sum in payers {
        commit.update(sum.key(), move |stored| sum.clone().plus(stored));
    }
    let keys: Vec<_> = devices.iter().map(Total::key).collect();
    for (sum, stored) in devices.into_iter().zip(store.get_many::<Total>(&keys).await?) {
        let expect = Expect::as_read(stored.as_ref());
        commit.put(sum.key(), expect, &sum.plus(stored.map(|stored| stored.value)), None)?;
    }
    Ok(())
}

impl Accounting {
    /// Lists the totals of a partner's devices or, without a partner, of all partners. It returns
    /// up to `limit` in order of name, starting after the name `after`.
    pub async fn totals(
        &self,
        partner: Option<&str>,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<Total>, StoreError> {
        self.export().await?;
        let prefix = Key::new(Table::Total).text(partner.unwrap_or_default());
        let after = after.map(|name| prefix.clone().text(name));
        let totals = self.store.scan(&prefix, after.as_ref(), limit).await?;
        Ok(totals.into_iter().map(|(_, stored)| stored.value).collect())
    }

    /// Returns one device's total, if it has had any traffic.
    pub async fn total(&self, partner: &str, device: &str) -> Result<Option<Total>, StoreError> {
        self.export().await?;
        Ok(self.store.get(&key(partner, Some(device))).await?.map(|stored| stored.value))
    }
}
