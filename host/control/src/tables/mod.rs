//! The operator's tables, as they are stored and as this host holds them.
//!
//! A table is stored as a [`TableHead`], a *base* and the patches made since. The base is all the
//! rows at some version, cut into parts. So a patch stores only itself, and another host reads only
//! the patches that it lacks. A new base is written part by part while the old one stays in force,
//! and one small commit then turns the head to it.
//!
//! `registry/tables.rs` makes the changes, and puts them in force.

mod head;
mod loading;
mod loose;

use std::collections::BTreeMap;
use std::sync::Arc;

use scef_policy::tables::{Rows, TableName};

pub use self::head::TableHead;
pub(crate) use self::head::{Base, Series};
pub use self::loading::damaged_tables;
pub(crate) use self::loading::load_changes;
pub(crate) use self::loose::{Loose, StagedBase, sweep};

/// A table as this host holds it.
#[derive(Clone)]
pub struct HeldTable {
    /// What the store says about the table.
    pub head: TableHead,
    /// The rows. They are absent if the store has lost some, and policies then find no such table.
    pub rows: Option<Rows>,
}

/// All the tables, by name.
pub(crate) type HeldTables = Arc<BTreeMap<TableName, HeldTable>>;
