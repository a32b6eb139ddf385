//! A commit's changes to meters, and the alerts that its charges raise.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry as Slot;
use std::sync::atomic::Ordering;

use scef_core::format::Format;
use scef_core::meter::{Account, Alert, Term, Usage};
use scef_core::time::{Timestamp, millis};

use crate::{Commit, CommitError, Key, Row, Staged, StoreError, Table, Version, record};

/// Reads a row as it is before the commit.
type Read<'a> = dyn FnMut(&Key) -> Result<Option<Row>, StoreError> + 'a;

impl Commit {
    /// Applies the adjustments, the refunds and then the charges.
    pub(crate) fn stage_meters(
        &self,
        staged: &mut Staged,
        version: Version,
        read: &mut Read<'_>,
    ) -> Result<(), CommitError> {
        let mut meters = self.meters_before_charges(read)?;
        let mut alerts = Vec::new();
        for charge in &self.charges {
            let account = &charge.entry.account;
            match meters.load(account, read)?.charge(charge) {
                Ok(raised) => alerts.extend(raised.into_iter().map(|alert| (account, alert))),
                Err(_) => return Err(self.explain_refusal(read)?),
            }
        }

        for (key, meter) in meters.by_key {
            staged.insert(key, meter.to_row(version)?);
        }
        for (position, (account, alert)) in (0..).zip(&alerts) {
            let body = record::encode_in_format(Format::Two, alert)?;
            let row = Row { version, due: Some(alert.at), body };
            staged.insert(alert_key(alert, account, position), Some(row));
        }
        if let Some(has_alerted) = self.has_alerted.as_ref().filter(|_| !alerts.is_empty()) {
            has_alerted.store(true, Ordering::Relaxed);
        }
        Ok(())
    }

    fn meters_before_charges(&self, read: &mut Read<'_>) -> Result<Meters, StoreError> {
        let mut meters = Meters::default();
        for adjustment in &self.adjustments {
            meters.load(&adjustment.account, read)?.adjust(adjustment);
        }
        for refund in &self.refunds {
            meters.load(&refund.account, read)?.refund(refund);
        }
        Ok(meters)
    }

    /// Goes through the charges again, and keeps what each account held before the commit. A commit
    /// that fits does not pay for those copies.
    fn explain_refusal(&self, read: &mut Read<'_>) -> Result<CommitError, StoreError> {
        let mut untouched = Meters::default();
        let mut meters = self.meters_before_charges(read)?;
        let mut seen = Vec::new();
        let mut exceeded = Vec::new();
        for charge in &self.charges {
            let account = &charge.entry.account;
            seen.push((account.clone(), untouched.load(account, read)?.clone()));
            exceeded.extend(meters.load(account, read)?.charge(charge).err());
        }
        let most_severe = exceeded.into_iter().max_by_key(|limit| limit.severity());
        Ok(most_severe.map_or(CommitError::Conflict, |limit| CommitError::Exceeded(limit, seen)))
    }
}

/// A partner's alerts sort by time. A group's members share a request, so the account is needed too.
/// Two of them may cross thresholds of one shared account within a millisecond, and the usage tells
/// those crossings apart.
fn alert_key(alert: &Alert, account: &Account, position: u64) -> Key {
    Key::new(Table::Alert)
        .text(alert.partner.as_str())
        .number(alert.at.millis())
        .id(alert.request.bits())
        .owner(&Key::usage(account))
        .number(alert.used)
        .number(alert.percent.into())
        .number(position)
}

/// The meters that a commit is changing.
#[derive(Default)]
struct Meters {
    by_key: BTreeMap<Key, StagedMeter>,
}

impl Meters {
    /// Returns an account's usage, after reading it if this is its first use.
    fn load(&mut self, account: &Account, read: &mut Read<'_>) -> Result<&mut Usage, StoreError> {
        let meter = match self.by_key.entry(Key::usage(account)) {
            Slot::Occupied(slot) => slot.into_mut(),
            Slot::Vacant(slot) => {
                let usage = match read(slot.key())? {
                    Some(row) => row.decode()?.value,
                    None => Usage::default(),
                };
                slot.insert(StagedMeter { usage, term: account.term })
            }
        };
        Ok(&mut meter.usage)
    }
}

struct StagedMeter {
    usage: Usage,
    term: Term,
}

impl StagedMeter {
    /// Returns `None` if the meter holds nothing. Otherwise the row falls due, to be deleted, once
    /// all that it holds has expired.
    fn to_row(&self, version: Version) -> Result<Option<Row>, StoreError> {
        let Some(end) = self.usage.needed_until() else { return Ok(None) };
        let due = match self.term {
            // Rounding up to a whole window spares most charges a move in the due queue.
            Term::Window(window) => {
                Timestamp::from_millis(end.millis().next_multiple_of(millis(window).max(1)))
            }
            Term::Calendar(_) => end,
        };
        let body = record::encode_in_format(self.usage.format(), &self.usage)?;
        Ok(Some(Row { version, due: Some(due), body }))
    }
}
