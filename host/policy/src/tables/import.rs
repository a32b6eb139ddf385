//! The `tables` import, through which a policy looks a key up.

use scef_core::refusal::Fault;
use wasmtime::component::{ComponentType, Linker, Lower};
use wasmtime::{StoreContextMut, Trap};

use super::{Lookup, Tables, normal_key};
use crate::instance::HostState;

/// The fuel for a lookup, besides a unit for each byte of its names and its value. It is about what
/// a search of a million rows would use in Wasm.
const LOOKUP_FUEL: u64 = 1000;

/// The most that one call may read: different keys, and the bytes of their names and values. All of
/// it goes into the decision log.
const MAX_LOOKUPS: usize = 256;
const MAX_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, ComponentType, Lower)]
#[component(enum)]
#[repr(u8)]
enum LookupError {
    #[component(name = "no-such-table")]
    NoSuchTable,
}

type Found = Result<Option<String>, LookupError>;

/// The tables that one call may read, and what it has read of them.
pub(crate) struct Reader {
    tables: Tables,
    lookups: Vec<Lookup>,
    bytes: usize,
}

impl Reader {
    pub(crate) fn new(tables: Tables) -> Self {
        Self { tables, lookups: Vec::new(), bytes: 0 }
    }

    /// Each key that was looked up, once, in order.
    pub(crate) fn into_lookups(self) -> Vec<Lookup> {
        self.lookups
    }

    fn get(&mut self, table: &str, key: &str) -> wasmtime::Result<Found> {
        let key = normal_key(key);
        let is_same = |earlier: &&Lookup| earlier.key == key && earlier.table == table;
        if let Some(earlier) = self.lookups.iter().find(is_same) {
            return Ok(found(earlier));
        }

        self.bytes += table.len() + key.len();
        self.check_bounds(self.lookups.len() + 1)?;
        let lookup = self.tables.look_up(table, &key);
        let answer = found(&lookup);

        // A value that passes the bound is still recorded, so that a replay fails in the same way.
        self.bytes += value_bytes(&answer);
        self.lookups.push(lookup);
        self.check_bounds(self.lookups.len())?;
        Ok(answer)
    }

    fn check_bounds(&self, lookups: usize) -> wasmtime::Result<()> {
        if lookups <= MAX_LOOKUPS && self.bytes <= MAX_BYTES {
            return Ok(());
        }
        let bounds =
            format!("a call may look up {MAX_LOOKUPS} keys, with {MAX_BYTES} bytes in all");
        Err(wasmtime::Error::from(Fault::LogTooLarge).context(bounds))
    }
}

fn found(lookup: &Lookup) -> Found {
    if lookup.no_such_table {
        return Err(LookupError::NoSuchTable);
    }
    Ok(lookup.value.as_ref().map(|json| json.get().to_owned()))
}

fn value_bytes(found: &Found) -> usize {
    found.iter().flatten().map(String::len).sum()
}

/// Defines `tables.get`.
pub(crate) fn define_import(linker: &mut Linker<HostState>) -> wasmtime::Result<()> {
    linker.instance("scef:policy/tables@1.0.0")?.func_wrap("get", get)
}

fn get(
    mut store: StoreContextMut<'_, HostState>,
    (table, key): (String, String),
) -> wasmtime::Result<(Found,)> {
    // What a plugin makes of its documents is kept, and so would outlive the rows that it had read.
    let Some(reader) = &mut store.data_mut().table_reader else {
        let rule = "tables can be read only while a request is decided";
        return Err(wasmtime::Error::from(Fault::Trap).context(rule));
    };
    let answer = reader.get(&table, &key)?;

    let bytes = table.len() + key.len() + value_bytes(&answer);
    let fuel_left = store.get_fuel()?.checked_sub(LOOKUP_FUEL + bytes as u64);
    store.set_fuel(fuel_left.unwrap_or(0))?;
    fuel_left.ok_or(Trap::OutOfFuel)?;
    Ok((answer,))
}
