//! What each payer, and each of its devices, has used since the beginning.

use std::collections::BTreeMap;

use scef_core::accounting::{Payer, Record};
use scef_core::policy::Direction;
use scef_store::{Commit, Expect, Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};

use super::Ledger;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Total {
    /// A partner; or, at an IWK-SCEF, a home realm.
    pub partner: String,
    /// Absent for the sum over all its devices.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device: Option<String>,
    pub downlink_messages: u64,
    pub downlink_bytes: u64,
    pub uplink_messages: u64,
    pub uplink_bytes: u64,
    /// The sum of the MO Exception Data Counters that serving nodes have reported.
    pub exception_count: u64,
}

impl Total {
    /// What its list is in the order of.
    pub(crate) fn name(&self) -> &str {
        self.device.as_ref().unwrap_or(&self.partner)
    }
}

fn key(partner: &str, device: Option<&str>) -> Key {
    match device {
        None => Key::new(Table::Total).text("").text(partner),
        Some(device) => Key::new(Table::Total).text(partner).text(device),
    }
}

pub(super) async fn add(
    store: &Store,
    commit: &mut Commit,
    records: impl Iterator<Item = &Record>,
) -> Result<(), StoreError> {
    let mut by_key = BTreeMap::<_, Vec<_>>::new();
    for record in records {
        let (partner, device) = match &record.payer {
            Payer::Partner { partner, device } => (partner.as_str(), device.as_str()),
            Payer::Home { realm } => (realm.as_str(), record.imsi.as_str()),
        };
        [None, Some(device)]
            .into_iter()
            .for_each(|device| by_key.entry((partner, device)).or_default().push(record));
    }
    for ((partner, device), records) in by_key {
        let stored = store.get::<Total>(&key(partner, device)).await?;
        let expect = Expect::as_read(stored.as_ref());
        let blank = || Total {
            partner: partner.to_owned(),
            device: device.map(str::to_owned),
            ..Total::default()
        };
        let mut total = stored.map_or_else(blank, |stored| stored.value);
        for record in records {
            let (messages, bytes) = match record.direction {
                Direction::Downlink => (&mut total.downlink_messages, &mut total.downlink_bytes),
                Direction::Uplink => (&mut total.uplink_messages, &mut total.uplink_bytes),
            };
            *messages += u64::from(record.bytes.is_some());
            *bytes += u64::from(record.bytes.unwrap_or(0));
            total.exception_count =
                total.exception_count.saturating_add(record.exception_count.unwrap_or(0).into());
        }
        commit.put(key(partner, device), expect, &total, None)?;
    }
    Ok(())
}

impl Ledger {
    /// Up to `limit` of a partner's devices or, without a partner, of the partners; in order of
    /// name, from the one `after`.
    pub(crate) async fn totals(
        &self,
        partner: Option<&str>,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<Total>, StoreError> {
        self.export().await?;
        let prefix = Key::new(Table::Total).text(partner.unwrap_or_default());
        let after = after.map(|name| prefix.clone().text(name));
        Ok(self
            .store
            .scan(&prefix, after.as_ref(), limit)
            .await?
            .into_iter()
            .map(|(_, stored)| stored.value)
            .collect())
    }

    pub(crate) async fn total(
        &self,
        partner: &str,
        device: &str,
    ) -> Result<Option<Total>, StoreError> {
        self.export().await?;
        Ok(self.store.get(&key(partner, Some(device))).await?.map(|stored| stored.value))
    }
}
