//! Gathering the members' outcomes of a group's delivery.
//!
//! A delivery has a tally record, which holds the number of members. Each outcome is a record of
//! its own, and the commit that makes it adds one to a count. So an outcome neither reads the
//! group nor waits for its lock, and costs the same in a group of any size. Whoever finds the
//! count full tells the group. An outcome is brought again until all that has been done, so a
//! crash in between loses nothing.
//!
//! A delivery that was begun in format 1 has no tally record. Its outcomes go to the group.

use futures_util::future::try_join_all;
use scef_core::format::Format;
use scef_core::id::{PacketId, ResourceId};
use scef_core::network::DeliveryStatus;
use scef_core::nidd::group;
use scef_engine::Driver;
use scef_store::{Commit, Expect, Key, StoreError, Table};

use super::Nidd;
use super::drivers::Groups;

/// The keys of one delivery's records.
pub(super) struct Tally(Key);

impl Tally {
    pub(super) fn new(group: ResourceId, packet: PacketId) -> Self {
        Self(Key::new(Table::Tally).owner(&Groups::key(&group)).id(packet.bits()))
    }

    pub(super) fn outcome(&self, member: u32) -> Key {
        self.0.clone().number(member.into())
    }

    fn count(&self) -> Key {
        Key::count(&self.0)
    }

    /// Makes the tally record, so that outcomes are taken.
    pub(super) fn open(&self, commit: &mut Commit, members: u32) -> Result<(), StoreError> {
        commit.put_in_format(Format::Two, self.0.clone(), Expect::Anything, &members, None)
    }

    /// Deletes all the records. An outcome that is repeated after this leaves nothing behind.
    pub(super) fn close(&self, commit: &mut Commit, members: u32) {
        let outcomes = (0..members).map(|member| self.outcome(member));
        for key in outcomes.chain([self.0.clone(), self.count()]) {
            commit.delete(key, Expect::Anything);
        }
    }

    /// It conflicts if the member has an outcome already, or the tally is not open.
    fn entry(&self, member: u32, status: DeliveryStatus) -> Result<Commit, StoreError> {
        let mut commit = Commit::default();
        commit.require(self.0.clone());
        commit.put_in_format(Format::Two, self.outcome(member), Expect::Absent, &status, None)?;
        commit.count(self.outcome(member), &self.0);
        Ok(commit)
    }
}

impl Nidd {
    /// Gives each of `members` this outcome, unless it has one. After `None`, it must be repeated.
    pub(super) async fn tally(
        &self,
        id: ResourceId,
        packet: PacketId,
        members: &[u32],
        status: DeliveryStatus,
    ) -> Option<()> {
        let tally = Tally::new(id, packet);
        let missing = self
            .store_outcomes(&tally, members, status)
            .await
            .inspect_err(|error| tracing::error!(%error, "a member's outcome was not stored"))
            .ok()?;
        if missing.is_some_and(|missing| missing > 0) {
            return Some(());
        }
        self.groups()
            .apply(id, packet.into(), |group, _| match missing {
                Some(_) => group::counted(group, packet),
                None => {
                    members.iter().for_each(|member| group::tally(group, packet, *member, status))
                }
            })
            .await
            .ok()
    }

    /// Returns how many outcomes are still missing, or `None` if there is no tally record.
    async fn store_outcomes(
        &self,
        tally: &Tally,
        members: &[u32],
        status: DeliveryStatus,
    ) -> Result<Option<u64>, StoreError> {
        let commits = members.iter().map(async |member| {
            self.store().commit_unless_changed(tally.entry(*member, status)?).await
        });
        try_join_all(commits).await?;
        let mut numbers = (self.store().get_many::<u64>(&[tally.0.clone(), tally.count()]).await?)
            .into_iter()
            .map(|record| record.map(|stored| stored.value));
        let expected = numbers.next().flatten();
        let counted = numbers.next().flatten().unwrap_or(0);
        Ok(expected.map(|expected| expected.saturating_sub(counted)))
    }
}
