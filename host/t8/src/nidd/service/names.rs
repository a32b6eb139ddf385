//! Finding a device by any of its names, since devices are stored by IMSI.
//!
//! The index has an entry for each name of each device that has a configuration. Entries change in
//! the device's own commit. A host of release 1 neither makes nor deletes them, so the devices that
//! it stored are indexed once it has gone, and an entry counts only if its device still agrees.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use scef_core::format::Format;
use scef_core::identity::{Imsi, UserId};
use scef_core::nidd::configuration::Configuration;
use scef_core::nidd::device::Device;
use scef_engine::Driver;
use scef_store::{Commit, Expect, Key, StoreError, Table};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::Nidd;
use super::drivers::Devices;

/// How many devices are indexed in one commit.
const BATCH: usize = 128;

/// The most subscribers that are read for one name. It has several only after a change of SIM.
const MAX_HOLDERS: usize = 64;

/// How far the devices that were stored without entries have been indexed.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Progress {
    After(Imsi),
    Done,
}

/// The key of the [`Progress`]. Deleting the record has every device indexed again.
pub(super) fn progress_key() -> Key {
    Key::new(Table::Meta).text("device-names")
}

fn name_prefix(name: &str) -> Key {
    Key::new(Table::Claim).text("device-name").text(name)
}

fn entry_key(name: &str, imsi: &Imsi) -> Key {
    name_prefix(name).text(imsi.as_str())
}

/// The names that a device is indexed under, with repeats. One with no configuration has none.
fn names(device: &Device) -> impl Iterator<Item = &str> {
    let configured = device.configurations.iter().map(Configuration::device_name);
    let given = device.names().filter(|_| !device.configurations.is_empty());
    configured.chain(given).map(UserId::as_str)
}

/// Adds to `commit` whatever the index needs when a device changes from `before` to `after`.
pub(super) fn update_index(
    before: Option<&Device>,
    after: &Device,
    commit: &mut Commit,
) -> Result<(), StoreError> {
    let old_names = || before.into_iter().flat_map(names);
    if old_names().eq(names(after)) {
        return Ok(());
    }

    let old: BTreeSet<_> = old_names().collect();
    let new: BTreeSet<_> = names(after).collect();
    for name in old.symmetric_difference(&new) {
        commit.set(entry_key(name, &after.imsi), new.contains(name).then_some(&after.imsi))?;
    }
    Ok(())
}

impl Nidd {
    /// The devices that have this name, whichever partners have configured them and under whatever
    /// name. There is usually one, or none.
    ///
    /// While the store has format 1, this misses those that a host of release 1 has configured.
    pub async fn devices_named(&self, name: &UserId) -> Result<Vec<Device>, StoreError> {
        self.index_names().await?;
        let prefix = name_prefix(name.as_str());
        let entries = self.store().scan::<Imsi>(&prefix, None, MAX_HOLDERS).await?;
        let imsis = entries.iter().map(|(_, entry)| &entry.value).collect();

        let mut devices: Vec<_> = self.devices().read_many(imsis).await?.into_values().collect();
        devices.retain(|device| names(device).any(|known| known == name.as_str()));
        devices.sort_by(|left, right| left.imsi.cmp(&right.imsi));
        Ok(devices)
    }

    /// Indexes the devices that an older release has stored, unless that has been done, or such a
    /// release may still be running. If it is cut short, the next call goes on from there.
    pub async fn index_names(&self) -> Result<(), StoreError> {
        let is_done = &self.shared.has_indexed_names;
        while self.store().format() >= Format::Two && !is_done.load(Ordering::Relaxed) {
            let mut lock = self.engine.lock(progress_key());
            lock.acquire().await;
            if self.index_batch().await? {
                is_done.store(true, Ordering::Relaxed);
            }
        }
        Ok(())
    }

    /// Returns whether there was nothing left to do.
    async fn index_batch(&self) -> Result<bool, StoreError> {
        let progress = self.store().get::<Progress>(&progress_key()).await?;
        let after = match progress.as_ref().map(|stored| &stored.value) {
            Some(Progress::Done) => return Ok(true),
            Some(Progress::After(imsi)) => Some(Devices::key(imsi)),
            None => None,
        };
        let table = Key::new(Devices::TABLE);
        let heads = self.store().scan::<IgnoredAny>(&table, after.as_ref(), BATCH).await?;
        let imsis = heads.iter().map(|(key, _)| Devices::parse_key(key));
        let imsis = imsis.collect::<Result<Vec<_>, _>>()?;

        let mut commit = Commit::default();
        for device in self.devices().read_many(imsis.iter().collect()).await?.values() {
            update_index(None, device, &mut commit)?;
        }
        let next = imsis.get(BATCH - 1).cloned().map_or(Progress::Done, Progress::After);
        let expect = Expect::as_read(progress.as_ref());
        commit.put_in_format(Format::Two, progress_key(), expect, &next, None)?;
        // After a conflict, another host has indexed the same batch.
        self.store().commit_unless_changed(commit).await?;
        Ok(false)
    }
}
