//! Reading tables from the store.

use std::collections::BTreeMap;
use std::sync::Arc;

use scef_policy::tables::{Batch, Rows, TableName};
use scef_store::Store;

use super::{HeldTable, HeldTables, Series, TableHead};
use crate::blocking::blocking;
use crate::error::ControlError;

/// The number of records that are read in one trip to the database.
const RECORDS_AT_ONCE: usize = 16;

/// Returns the tables as they are stored, or `None` if `held` has them all already.
pub(crate) async fn load_changes(
    store: &Store,
    held: &HeldTables,
) -> Result<Option<HeldTables>, ControlError> {
    let heads: Vec<TableHead> = store.all(&TableHead::prefix()).await?;
    let is_held =
        |head: &TableHead| held.get(&head.name).is_some_and(|table| table.head.is_same(head));
    if heads.len() == held.len() && heads.iter().all(is_held) {
        return Ok(None);
    }

    let mut tables = BTreeMap::new();
    for head in heads {
        let name = head.name.clone();
        if let Some(table) = load(store, head, held.get(&name)).await? {
            tables.insert(name, table);
        }
    }
    Ok(Some(Arc::new(tables)))
}

/// The tables of which the store has lost some rows.
pub async fn damaged_tables(store: &Store) -> Result<Vec<TableName>, ControlError> {
    let mut damaged = Vec::new();
    for head in store.all::<TableHead>(&TableHead::prefix()).await? {
        if read_rows(store, &head, None).await?.is_none() {
            damaged.push(head.name);
        }
    }
    Ok(damaged)
}

/// Returns `None` if the table is deleted meanwhile.
async fn load(
    store: &Store,
    mut head: TableHead,
    held: Option<&HeldTable>,
) -> Result<Option<HeldTable>, ControlError> {
    if let Some(held) = held.filter(|held| held.head.is_same(&head)) {
        return Ok(Some(held.clone()));
    }

    loop {
        let rows = read_rows(store, &head, held).await?;
        if rows.is_some() {
            return Ok(Some(HeldTable { head, rows }));
        }

        // Records are deleted only once the head no longer names them.
        let Some(latest) = store.get::<TableHead>(&TableHead::key(&head.name)).await? else {
            return Ok(None);
        };
        if latest.value.base == head.base {
            tracing::error!(table = %head.name, "the store has lost rows of a table; replace it");
            return Ok(Some(HeldTable { head, rows: None }));
        }
        head = latest.value;
    }
}

/// Reads as little as `held` allows. Returns `None` if a record is missing or wrong.
async fn read_rows(
    store: &Store,
    head: &TableHead,
    held: Option<&HeldTable>,
) -> Result<Option<Rows>, ControlError> {
    let (start, version) = match held {
        Some(HeldTable { head: earlier, rows: Some(rows) }) if head.follows(earlier) => {
            (Some(rows.clone()), earlier.version)
        }
        _ => (read_base(store, head).await?, head.base.version),
    };
    let Some(start) = start else { return Ok(None) };
    let Some(patches) = read(store, &head.patches_after(version)).await? else { return Ok(None) };

    let apply = |rows: Rows, patch| Some(rows.patched(Batch::parse(patch)?));
    let rows = blocking(move || patches.into_iter().try_fold(start, apply)).await?;
    Ok(rows.filter(|rows| rows.len() == head.rows && rows.bytes() == head.bytes))
}

async fn read_base(store: &Store, head: &TableHead) -> Result<Option<Rows>, ControlError> {
    let Some(parts) = read(store, &head.base_parts()).await? else { return Ok(None) };
    blocking(move || Batch::parse(parts.into_iter().collect()).map(Rows::from)).await
}

/// Returns `None` if any of the records is missing.
async fn read(store: &Store, series: &Series) -> Result<Option<Vec<String>>, ControlError> {
    let mut records = Vec::new();
    for keys in series.keys(RECORDS_AT_ONCE) {
        for record in store.get_many::<String>(&keys).await? {
            let Some(record) = record else { return Ok(None) };
            records.push(record.value);
        }
        // Reading the embedded store never waits, and requests need this thread too.
        tokio::task::yield_now().await;
    }
    Ok(Some(records))
}
