//! Replacing, patching and deleting a table. Each is in force on every host when it returns.

use std::sync::Arc;
use std::time::Duration;

use scef_cluster::ClusterLock;
use scef_core::format::Format;
use scef_policy::Chain;
use scef_policy::tables::{Batch, MAX_ROWS, MAX_TABLE_BYTES, MAX_TABLES, Rows, TableName};
use scef_store::{Commit, Expect, Key, Table};
use tokio::sync::MutexGuard;

use crate::blocking::blocking;
use crate::error::ControlError;
use crate::history::ChangeNote;
use crate::registry::Registry;
use crate::tables::{HeldTable, Loose, StagedBase, TableHead};

/// The largest size of all tables together. Every host holds them in memory.
const MAX_TOTAL_BYTES: usize = 1 << 30;

/// How long a change may keep other hosts' changes waiting.
const CLUSTER_LOCK_TIME: Duration = Duration::from_secs(30);

/// Is given a table's version, if it exists, and may refuse a change with a reason.
pub type VersionCheck = Box<dyn Fn(Option<u64>) -> Result<(), String> + Send + Sync>;

/// What any change to a table has.
pub struct TableChange {
    /// The table.
    pub name: TableName,
    /// Who makes the change, and why.
    pub note: ChangeNote,
    /// It is called once no other change can come between.
    pub check_version: VersionCheck,
}

/// What a change did.
pub struct TableOutcome {
    /// The table afterwards.
    pub table: HeldTable,
    /// Whether the table existed before.
    pub existed: bool,
    /// The number of rows that a patch added, altered or deleted.
    pub changed: Option<usize>,
}

/// The right to change one table's head.
pub(super) struct OpenTable<'a> {
    registry: &'a Registry,
    name: TableName,
    /// The table as it is stored, and what the commit expects of its head.
    pub current: Option<HeldTable>,
    expect: Expect,
    _local: MutexGuard<'a, ()>,
    _cluster: Option<ClusterLock>,
}

impl OpenTable<'_> {
    /// Stores the head of `table` together with `commit`, and puts it in force here. `None` deletes
    /// the table.
    pub(super) async fn commit(
        self,
        mut commit: Commit,
        table: Option<HeldTable>,
    ) -> Result<(), ControlError> {
        let registry = self.registry;
        match &table {
            Some(table) => table.head.put(&mut commit, self.expect)?,
            None => commit.delete(TableHead::key(&self.name), self.expect),
        }

        let _loading = registry.table_locks.loading.lock().await;
        registry.store.commit(commit).await?;
        let mut tables = registry.held_tables();
        match table {
            Some(table) => Arc::make_mut(&mut tables).insert(self.name, table),
            None => Arc::make_mut(&mut tables).remove(&self.name),
        };
        registry.put_tables_in_force(tables);
        Ok(())
    }

    fn existing(&self) -> Result<&HeldTable, ControlError> {
        let missing = || ControlError::NotFound(format!("table \"{}\"", self.name));
        self.current.as_ref().ok_or_else(missing)
    }
}

impl HeldTable {
    /// The rows, or an error that says what to do if some have been lost.
    pub fn whole_rows(&self) -> Result<&Rows, ControlError> {
        self.rows.as_ref().ok_or_else(|| {
            let name = &self.head.name;
            ControlError::Conflict(format!(
                "the store has lost rows of table \"{name}\"; replace it"
            ))
        })
    }
}

impl Registry {
    /// Creates a table, or replaces all its rows.
    pub async fn replace_table(
        &self,
        change: TableChange,
        rows: Rows,
    ) -> Result<TableOutcome, ControlError> {
        if self.store.read_format().await? < Format::Two {
            let remedy = "run `scef hosts upgrade` once every host is upgraded";
            return Err(ControlError::Conflict(format!(
                "tables need the store's format 2; {remedy}"
            )));
        }
        self.check_room_for(&change.name, &rows)?;

        let bytes = rows.bytes();
        let now = self.clock.now();
        let staged = StagedBase::write(&self.store, &change.name, rows.clone(), now).await?;
        let outcome = self.turn_to(&staged, change, rows).await;
        match outcome {
            Ok(_) => self.refresh_others_tables(bytes).await,
            Err(_) => staged.abandon(&self.store).await,
        }
        self.sweep_tables().await;
        outcome
    }

    async fn turn_to(
        &self,
        staged: &StagedBase,
        change: TableChange,
        rows: Rows,
    ) -> Result<TableOutcome, ControlError> {
        let open = self.open_for(&change).await?;
        self.check_room_for(&change.name, &rows)?;

        let mut commit = Commit::default();
        let mut version = 1;
        if let Some(old) = &open.current {
            Loose::discard(&mut commit, old.head.records())?;
            version += old.head.version;
        }
        let head = TableHead {
            name: change.name,
            version,
            rows: rows.len(),
            bytes: rows.bytes(),
            changed_at: self.clock.now(),
            note: change.note,
            base: staged.adopt(&mut commit, version),
            patches_id: rand::random(),
            patch_bytes: 0,
        };

        let table = HeldTable { head, rows: Some(rows) };
        let existed = open.current.is_some();
        open.commit(commit, Some(table.clone())).await?;
        Ok(TableOutcome { table, existed, changed: None })
    }

    /// Adds, alters and deletes rows. A patch that changes nothing stores nothing.
    pub async fn patch_table(
        &self,
        change: TableChange,
        patch: Batch,
    ) -> Result<TableOutcome, ControlError> {
        let open = self.open_for(&change).await?;
        let old = open.existing()?.clone();
        let old_rows = old.whole_rows()?.clone();
        let (changes, rows) = blocking(move || {
            let changes = old_rows.changes(&patch);
            let rows = old_rows.patched(changes.clone());
            (changes, rows)
        })
        .await?;

        let bytes = changes.as_str().len();
        let mut table = old;
        if changes.is_empty() {
            drop(open);
            self.store.make_reads_durable().await?;
        } else {
            self.check_room_for(&change.name, &rows)?;
            let head = TableHead {
                version: table.head.version + 1,
                rows: rows.len(),
                bytes: rows.bytes(),
                changed_at: self.clock.now(),
                note: change.note,
                patch_bytes: table.head.patch_bytes + bytes,
                ..table.head
            };
            let mut commit = Commit::default();
            head.patches_after(head.base.version).put(
                &mut commit,
                head.version,
                changes.as_str(),
            )?;
            table = HeldTable { head, rows: Some(rows) };
            open.commit(commit, Some(table.clone())).await?;
        }

        self.refresh_others_tables(bytes).await;
        if table.head.needs_new_base() {
            self.table_locks.upkeep.notify_one();
        }
        Ok(TableOutcome { table, existed: true, changed: Some(changes.len()) })
    }

    /// Deletes a table, unless a policy that is in force or in a rollout needs it.
    pub async fn delete_table(&self, change: TableChange) -> Result<(), ControlError> {
        // The draft keeps the policies as they are until the table has gone.
        let draft = self.edit().await?;
        let open = self.open_for(&change).await?;
        let records = open.existing()?.head.records();
        let chain = self.chain();
        blocking(move || check_unneeded(&chain, &change.name)).await??;

        let mut commit = Commit::default();
        Loose::discard(&mut commit, records)?;
        open.commit(commit, None).await?;
        drop(draft);

        self.refresh_others_tables(0).await;
        self.sweep_tables().await;
        Ok(())
    }

    async fn open_for(&self, change: &TableChange) -> Result<OpenTable<'_>, ControlError> {
        let open = self.open_table(&change.name).await?;
        let version = open.current.as_ref().map(|table| table.head.version);
        (change.check_version)(version).map_err(ControlError::Changed)?;
        Ok(open)
    }

    /// Waits until no other change to a table is under way, and loads what the others have done.
    pub(super) async fn open_table(&self, name: &TableName) -> Result<OpenTable<'_>, ControlError> {
        let local = self.table_locks.writing.lock().await;
        // Safety does not depend on this lock, since the commit expects the head that was read.
        let key = Key::new(Table::Host).text("tables");
        let cluster = self.cluster.lock(&self.store, key, CLUSTER_LOCK_TIME).await?;

        loop {
            self.refresh_tables().await?;
            let current = self.held_tables().get(name).cloned();
            let stored = self.store.get::<TableHead>(&TableHead::key(name)).await?;
            let is_current = match (&current, &stored) {
                (Some(current), Some(stored)) => current.head.is_same(&stored.value),
                _ => current.is_none() && stored.is_none(),
            };
            if is_current {
                return Ok(OpenTable {
                    registry: self,
                    name: name.clone(),
                    current,
                    expect: Expect::as_read(stored.as_ref()),
                    _local: local,
                    _cluster: cluster,
                });
            }
        }
    }

    /// Checks the bounds, as they would be if the table `name` had these `rows`.
    fn check_room_for(&self, name: &TableName, rows: &Rows) -> Result<(), ControlError> {
        let tables = self.held_tables();
        let others = || tables.values().filter(|table| table.head.name != *name);
        let total_bytes = rows.bytes() + others().map(|table| table.head.bytes).sum::<usize>();

        let reason = if others().count() >= MAX_TABLES {
            format!("there are {MAX_TABLES} tables already")
        } else if rows.len() > MAX_ROWS {
            format!("a table may have at most {MAX_ROWS} rows")
        } else if rows.bytes() > MAX_TABLE_BYTES {
            format!("a table may have at most {MAX_TABLE_BYTES} bytes of keys and values")
        } else if total_bytes > MAX_TOTAL_BYTES {
            format!("all tables together may have at most {MAX_TOTAL_BYTES} bytes")
        } else {
            return Ok(());
        };
        Err(ControlError::Conflict(reason))
    }
}

fn check_unneeded(chain: &Chain, name: &TableName) -> Result<(), ControlError> {
    match chain.needed_tables().get(name.as_str()).and_then(|policies| policies.first()) {
        Some(policy) => Err(ControlError::Conflict(format!(
            "policy \"{policy}\" needs table \"{name}\"; change or remove the policy first"
        ))),
        None => Ok(()),
    }
}
