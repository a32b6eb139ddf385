//! Keeping the tables that are in force equal to those that are stored.
//!
//! Tables have locks and versions of their own. So a CRM that patches one every second neither holds
//! up a change to the policies, nor makes one stale.

mod changes;
mod upkeep;

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use scef_cluster::Message;
use scef_policy::Chain;
use scef_policy::tables::TableName;
use scef_store::StoreError;
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, Notify};

pub use self::changes::{TableChange, TableOutcome, VersionCheck};
use super::replication::{POLL_INTERVAL, REPLY_TIMEOUT};
use super::{InForce, Registry};
use crate::error::ControlError;
use crate::tables::{HeldTable, HeldTables, load_changes};

/// The other hosts get another second to answer for each of this many bytes that they must read.
const BYTES_PER_SECOND: usize = 256 << 10;

/// What orders the work on tables within one host.
#[derive(Default)]
pub(super) struct TableLocks {
    /// Held while a head is being changed.
    writing: Mutex<()>,
    /// Held while the tables in force are being changed.
    loading: Mutex<()>,
    /// Held while loose records are being deleted.
    sweeping: Mutex<()>,
    /// Tells the upkeep that a table needs a new base.
    upkeep: Notify,
}

/// Asks a host to load the tables that have changed.
#[derive(Serialize, Deserialize)]
struct RefreshTables {}

impl Message for RefreshTables {
    const NAME: &'static str = "tables";
    type Reply = ();
}

impl InForce {
    /// Puts `chain` in force, with the tables that are in force.
    pub(super) fn set_chain(&mut self, chain: &Chain) {
        self.chain = Arc::new(chain.with_tables(self.chain.tables().clone()));
    }
}

impl Registry {
    /// All tables, in order of name.
    pub fn tables(&self) -> Vec<HeldTable> {
        self.held_tables().values().cloned().collect()
    }

    /// The table called `name`.
    pub fn table(&self, name: &TableName) -> Result<HeldTable, ControlError> {
        let table = self.held_tables().get(name).cloned();
        table.ok_or_else(|| ControlError::NotFound(format!("table \"{name}\"")))
    }

    fn held_tables(&self) -> HeldTables {
        self.in_force.read().tables.clone()
    }

    /// Puts in force whatever has been stored since the last time.
    pub(super) async fn refresh_tables(&self) -> Result<(), ControlError> {
        let _loading = self.table_locks.loading.lock().await;
        if let Some(tables) = load_changes(&self.store, &self.held_tables()).await? {
            self.put_tables_in_force(tables);
        }
        Ok(())
    }

    /// The caller must hold the `loading` lock.
    fn put_tables_in_force(&self, held: HeldTables) {
        let whole =
            held.iter().filter_map(|(name, table)| Some((name.clone(), table.rows.clone()?)));
        let tables = whole.collect();
        let bytes: usize = held.values().map(|table| table.head.bytes).sum();
        metrics::gauge!("scef_table_bytes").set(bytes as f64);

        let mut in_force = self.in_force.write();
        let chain = Arc::new(in_force.chain.with_tables(tables));
        let old_chain = std::mem::replace(&mut in_force.chain, chain);
        let old_tables = std::mem::replace(&mut in_force.tables, held);
        // Requests must not wait while the old rows are freed.
        drop(in_force);
        drop((old_chain, old_tables));
    }

    /// Starts to answer the other hosts' messages about tables. The future polls the store for their
    /// changes, and never ends.
    pub fn follow_tables(self: Arc<Self>) -> impl Future<Output = ()> {
        let registry = self.clone();
        self.cluster.register_handler(move |RefreshTables {}| registry.clone().catch_up());

        async move {
            loop {
                tokio::time::sleep(POLL_INTERVAL).await;
                self.clone().catch_up().await;
            }
        }
    }

    async fn catch_up(self: Arc<Self>) {
        report(self.refresh_tables().await, "cannot follow another host's change to a table");
    }

    /// Has the other hosts put a stored change of `bytes` in force. Returns once they have, or are
    /// late.
    async fn refresh_others_tables(&self, bytes: usize) {
        let timeout = REPLY_TIMEOUT + Duration::from_secs((bytes / BYTES_PER_SECOND) as u64);
        self.cluster.ask_others(&RefreshTables {}, timeout).count().await;
    }
}

fn report(outcome: Result<(), ControlError>, failure: &str) {
    match outcome {
        // The store reports its own outages.
        Ok(()) | Err(ControlError::Store(StoreError::Io(_) | StoreError::Closed)) => {}
        Err(error) => tracing::error!(%error, "{failure}"),
    }
}
