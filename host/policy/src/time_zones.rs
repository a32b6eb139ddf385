//! The `time-zones` import.

use scef_core::meter::utc_offset;
use scef_core::time::Timestamp;
use wasmtime::StoreContextMut;
use wasmtime::component::Linker;

use crate::instance::HostState;

/// What a look-up costs. It takes about as long as this many instructions.
const FUEL: u64 = 1000;

pub(crate) fn define_import(linker: &mut Linker<HostState>) -> wasmtime::Result<()> {
    linker.instance("scef:policy/time-zones@1.0.0")?.func_wrap(
        "offset",
        |mut store: StoreContextMut<'_, HostState>, (zone, at): (String, u64)| {
            let fuel = store.get_fuel()?;
            store.set_fuel(fuel.saturating_sub(FUEL))?;
            Ok((utc_offset(&zone, Timestamp::from_millis(at)),))
        },
    )
}
