//! Summing the stored days over a period.

use std::ops::Range;

use scef_core::meter::Period;
use scef_store::{Key, Store, StoreError, Stored, Table};

use super::{Day, QUARTERS_PER_DAY, UNTAGGED, Volume, key, quarter_at};

/// How many days are read at a time: a month's, and the one after them.
const BATCH: usize = 36;

/// Which totals to list.
#[derive(Clone, Copy, Debug)]
pub struct Search<'a> {
    /// Lists only this payer's.
    pub payer: Option<&'a str>,
    /// The time to sum over. It must begin and end at a quarter of an hour.
    pub period: Period,
    /// The [name](TagTotal::name) of the last total on the previous page.
    pub after: Option<&'a str>,
    /// The most to list.
    pub limit: usize,
}

/// A payer's traffic with one tag, in some period. A packet with several tags is in each one's total.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TagTotal {
    /// The partner or, at an IWK-SCEF, the home realm.
    pub payer: String,
    /// The tag. It is absent for the packets that have none.
    pub tag: Option<String>,
    /// What has been delivered.
    pub volume: Volume,
}

impl TagTotal {
    /// Its place in a list.
    pub fn name(&self) -> String {
        format!("{}/{}", self.payer, self.tag.as_deref().unwrap_or(UNTAGGED))
    }

    fn has(&self, day: &Day) -> bool {
        self.payer == day.payer && self.tag.as_deref().unwrap_or(UNTAGGED) == day.tag
    }
}

/// Lists the totals that are not zero, by payer and tag. It sees the records that have been exported.
pub async fn read(store: &Store, search: Search<'_>) -> Result<Vec<TagTotal>, StoreError> {
    let quarters = quarter_at(search.period.start)..quarter_at(search.period.end);
    let table = Key::new(Table::TagTotal);
    let prefix = search.payer.into_iter().fold(table, Key::text);
    let mut after = search.after.map(|name| {
        let (payer, tag) = name.split_once('/').unwrap_or((name, UNTAGGED));
        key(payer, tag, u64::MAX)
    });

    let mut totals = Vec::<TagTotal>::new();
    loop {
        let batch = store.scan::<Day>(&prefix, after.as_ref(), BATCH).await?;
        after = batch.get(BATCH - 1).map(|(_, last)| last.value.resume_after(&quarters));
        for (_, Stored { value: day, .. }) in batch {
            let Some(volume) = day.volume_in(&quarters) else { continue };
            if let Some(total) = totals.last_mut().filter(|total| total.has(&day)) {
                total.volume.add(volume);
            } else if totals.len() == search.limit {
                return Ok(totals);
            } else {
                let tag = Some(day.tag).filter(|tag| tag != UNTAGGED);
                totals.push(TagTotal { payer: day.payer, tag, volume });
            }
        }
        if after.is_none() {
            return Ok(totals);
        }
        // Reading the embedded store never waits, and a long list must not keep the thread.
        tokio::task::yield_now().await;
    }
}

impl Day {
    /// The sum over those of its quarters that are wanted, if any of them had traffic.
    fn volume_in(&self, wanted: &Range<u64>) -> Option<Volume> {
        let mut sum = None::<Volume>;
        for (quarter, volume) in &self.quarters {
            if wanted.contains(&(self.number * QUARTERS_PER_DAY + quarter)) {
                sum.get_or_insert_default().add(*volume);
            }
        }
        sum
    }

    /// Where a scan goes on after this day, so that it skips the tag's days that are not wanted.
    fn resume_after(&self, wanted: &Range<u64>) -> Key {
        let day_before = (wanted.start / QUARTERS_PER_DAY).saturating_sub(1);
        let is_past = self.number >= wanted.end / QUARTERS_PER_DAY;
        key(&self.payer, &self.tag, if is_past { u64::MAX } else { self.number.max(day_before) })
    }
}
