//! Turns a transaction's effects into one commit.

use std::mem;

use scef_core::format::Format;
use scef_core::receipt::Stage;
use scef_core::transaction::{Effects, Subject, Write};
use scef_store::{Commit, Expect, Key, StoreError, Stored, Table};

use crate::driver::{Driver, IdOf};
use crate::notifications::records::{AbandonedRecord, Backlog};
use crate::resources::Listing;
use crate::{keys, pieces};

/// The subject that a commit is for.
pub(crate) struct Target<'a, D: Driver> {
    pub id: &'a IdOf<D>,
    pub key: &'a Key,
}

impl<D: Driver> Target<'_, D> {
    /// The commit that turns the subject from `before` into `after`, in a store of this `format`.
    /// It takes the refunds and charges out of `effects`. It is empty if nothing has changed.
    pub(crate) fn commit(
        &self,
        before: Option<&Stored<D::Subject>>,
        after: &mut D::Subject,
        format: Format,
        effects: &mut Effects<D::Subject>,
    ) -> Result<Commit, StoreError> {
        let mut commit = Commit::default();
        commit.refunds = mem::take(&mut effects.refunds);
        commit.charges = mem::take(&mut effects.charges);
        for (position, write) in (0..).zip(&effects.writes) {
            self.add(&mut commit, position, write)?;
        }

        let to_store = Some(&*after).filter(|after| !after.is_vacant());
        if !commit.is_empty() || to_store != before.map(|stored| &stored.value) {
            D::update_indexes(before.map(|stored| &stored.value), after, &mut commit)?;
            pieces::write(&mut commit, self.key.clone(), before, after, format)?;
        }
        Ok(commit)
    }

    /// `position` keeps apart the accounting records of one transaction.
    fn add(
        &self,
        commit: &mut Commit,
        position: u64,
        write: &Write<D::Subject>,
    ) -> Result<(), StoreError> {
        match write {
            Write::Own(write) => D::write(self.id, write, commit),
            &Write::Listing { api, ref partner, resource, listed } => {
                let owner = listed.then(|| D::owner(self.id));
                Listing::set(commit, api, partner, resource, owner)
            }
            Write::Claim { claim, held: true } => {
                commit.put(keys::claim(claim), Expect::Absent, &D::owner(self.id), None)
            }
            Write::Claim { claim, held: false } => {
                commit.delete(keys::claim(claim), Expect::Anything);
                Ok(())
            }
            Write::Payload(packet, data) => {
                commit.set(keys::payload(self.key, *packet), data.as_ref())
            }
            Write::Notification(id, notification) => {
                commit.set(keys::notification(self.key, *id), notification.as_ref())
            }
            &Write::Backlog { ref partner, resource, member, listed } => {
                let backlog = listed.then(|| Backlog::new(self.key, resource, member));
                commit.set(Backlog::key(partner, resource, member), backlog.as_ref())
            }
            Write::Abandoned(abandoned) => {
                AbandonedRecord::new(self.key, (**abandoned).clone()).put(commit, Expect::Anything)
            }
            Write::Accounting(record) => {
                let key = Key::new(Table::Accounting)
                    .number(record.at.millis())
                    .id(record.request.bits())
                    .owner(self.key)
                    .number(position);
                commit.set(key, Some(record))
            }
            Write::Receipt { receipt, first } => {
                let key = keys::receipt(receipt.key);
                let expect = if *first { Expect::Absent } else { Expect::Anything };
                if receipt.stage == Stage::Void {
                    commit.delete(key, expect);
                    return Ok(());
                }
                commit.put(key, expect, receipt, Some(receipt.until))
            }
        }
    }
}
