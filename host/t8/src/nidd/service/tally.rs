//! Gathering the members' outcomes of a group's delivery.
//!
//! A delivery has a tally record, which holds the number of members. Each outcome is a record of
//! its own, and the commit that makes it adds one to a count. So storing an outcome neither reads
//! the group nor waits for its lock, and costs the same in a group of any size. Whoever finds the
//! count full tells the group. An outcome is retried until all of that has been done, so a crash
//! in between loses nothing.
//!
//! A delivery that was begun in format 1 has no tally record. Its outcomes go to the group.

use futures_util::future::try_join_all;
use scef_core::format::Format;
use scef_core::id::PacketId;
use scef_core::network::DeliveryStatus;
use scef_store::{Commit, Expect, Key, Store, StoreError, Table};

/// The keys of one delivery's records.
pub(super) struct Tally {
    /// The key of the tally record, which the other keys are made from.
    key: Key,
}

impl Tally {
    /// The tally of `packet`, in the group with this key.
    pub(super) fn new(group: &Key, packet: PacketId) -> Self {
        Self { key: Key::new(Table::Tally).owner(group).id(packet.bits()) }
    }

    pub(super) fn outcome_key(&self, member: u32) -> Key {
        self.key.clone().number(member.into())
    }

    fn count_key(&self) -> Key {
        Key::count(&self.key)
    }

    /// Makes the tally record, so that outcomes are taken.
    pub(super) fn open(&self, commit: &mut Commit, members: u32) -> Result<(), StoreError> {
        commit.put_in_format(Format::Two, self.key.clone(), Expect::Anything, &members, None)
    }

    /// Deletes all the records. An outcome that is repeated after this leaves nothing behind.
    pub(super) fn close(&self, commit: &mut Commit, members: u32) {
        let outcomes = (0..members).map(|member| self.outcome_key(member));
        for key in outcomes.chain([self.key.clone(), self.count_key()]) {
            commit.delete(key, Expect::Anything);
        }
    }

    /// The commit that stores one outcome. It conflicts if the member already has an outcome, or if
    /// the tally is not open.
    fn outcome_commit(&self, member: u32, status: DeliveryStatus) -> Result<Commit, StoreError> {
        let mut commit = Commit::default();
        commit.require(self.key.clone());
        commit.put_in_format(
            Format::Two,
            self.outcome_key(member),
            Expect::Absent,
            &status,
            None,
        )?;
        commit.count(self.outcome_key(member), &self.key);
        Ok(commit)
    }

    /// Stores `status` for each of `members` that has no outcome yet.
    ///
    /// Returns how many outcomes are still missing, or `None` if there is no tally record.
    pub(super) async fn record(
        &self,
        store: &Store,
        members: &[u32],
        status: DeliveryStatus,
    ) -> Result<Option<u64>, StoreError> {
        let commits = members.iter().map(async |member| {
            store.commit_unless_changed(self.outcome_commit(*member, status)?).await
        });
        try_join_all(commits).await?;

        let records = store.get_many::<u64>(&[self.key.clone(), self.count_key()]).await?;
        let mut numbers = records.into_iter().map(|record| record.map(|stored| stored.value));
        let expected = numbers.next().flatten();
        let counted = numbers.next().flatten().unwrap_or(0);
        Ok(expected.map(|expected| expected.saturating_sub(counted)))
    }
}
