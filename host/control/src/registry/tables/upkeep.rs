//! Keeping the stored tables in proportion to their rows, with no operator.

use std::sync::Arc;
use std::time::Duration;

use scef_policy::tables::Rows;
use scef_store::Commit;

use super::report;
use crate::error::ControlError;
use crate::registry::Registry;
use crate::tables::{HeldTable, Loose, StagedBase, TableHead, sweep};

/// How often a host looks for what a crash or an outage has left undone.
const UPKEEP_INTERVAL: Duration = Duration::from_mins(1);

impl Registry {
    /// Folds tables' patches into new bases and deletes loose records, for as long as the future is
    /// polled.
    pub async fn keep_up_tables(self: Arc<Self>) {
        loop {
            drop(tokio::time::timeout(UPKEEP_INTERVAL, self.table_locks.upkeep.notified()).await);
            self.tidy_tables().await;
        }
    }

    /// Does one round of [`Registry::keep_up_tables`].
    pub async fn tidy_tables(&self) {
        report(self.renew_bases().await, "cannot fold a table's patches together");
        self.sweep_tables().await;
    }

    /// Loads the tables when the host starts. With a store of its own, it also deletes any base that
    /// it was writing when it stopped.
    pub(in crate::registry) async fn open_tables(&self) -> Result<(), ControlError> {
        self.refresh_tables().await?;
        if !self.store.is_shared() {
            report_sweep(sweep(&self.store, self.clock.now(), true).await);
        }
        Ok(())
    }

    pub(super) async fn sweep_tables(&self) {
        let _sweeping = self.table_locks.sweeping.lock().await;
        report_sweep(sweep(&self.store, self.clock.now(), false).await);
    }

    async fn renew_bases(&self) -> Result<(), ControlError> {
        self.refresh_tables().await?;
        for HeldTable { head, rows } in self.tables() {
            if let Some(rows) = rows.filter(|_| head.needs_new_base()) {
                self.renew_base(&head, rows).await?;
            }
        }
        Ok(())
    }

    /// Stores `rows`, which are those of `head`, as the table's base. Patches may go on meanwhile.
    async fn renew_base(&self, head: &TableHead, rows: Rows) -> Result<(), ControlError> {
        let staged = StagedBase::write(&self.store, &head.name, rows, self.clock.now()).await?;
        let outcome = self.adopt_base(&staged, head).await;
        staged.abandon(&self.store).await;
        outcome
    }

    async fn adopt_base(
        &self,
        staged: &StagedBase,
        folded: &TableHead,
    ) -> Result<(), ControlError> {
        let open = self.open_table(&folded.name).await?;
        // The table may have been replaced or deleted, or have got a base from another host.
        let current = open.current.clone().filter(|table| table.head.base == folded.base);
        let Some(mut table) = current else { return Ok(()) };

        let mut commit = Commit::default();
        Loose::discard(&mut commit, folded.records())?;
        table.head.base = staged.adopt(&mut commit, folded.version);
        table.head.patch_bytes -= folded.patch_bytes;
        open.commit(commit, Some(table)).await
    }
}

fn report_sweep(outcome: Result<(), scef_store::CommitError>) {
    report(outcome.map_err(Into::into), "cannot delete a table's old rows");
}
