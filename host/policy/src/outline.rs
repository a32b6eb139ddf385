//! Reads a component's imports and exports without compiling it, so that the usual mistakes are
//! refused at once.

use std::collections::BTreeSet;

use scef_core::format::Format;
use wasmparser::{Parser, Payload};

use crate::module::{PACKAGE, VERSION};
use crate::{Interface, ModuleError};

/// The names of a component's top-level imports and exports.
#[derive(Clone, Debug, Default)]
pub struct Outline {
    /// Full names, such as `scef:policy/log@1.0.0`.
    pub imports: Vec<String>,
    /// Full names, such as `scef:policy/authorize@1.0.0`.
    pub exports: Vec<String>,
}

impl Outline {
    /// Reads the names from a component's bytes.
    pub fn read(bytes: &[u8]) -> Result<Self, ModuleError> {
        match bytes {
            _ if Parser::is_core_wasm(bytes) => Err(ModuleError::CoreModule),
            [0, b'a', b's', b'm', ..] => {
                Self::parse(bytes).map_err(|error| ModuleError::Invalid(error.to_string()))
            }
            _ => Err(ModuleError::NotWasm),
        }
    }

    fn parse(bytes: &[u8]) -> wasmparser::Result<Self> {
        let mut outline = Self::default();
        let mut depth = 0_usize;
        for payload in Parser::new(0).parse_all(bytes) {
            match payload? {
                Payload::Version { .. } => depth += 1,
                Payload::End(_) => depth = depth.saturating_sub(1),
                Payload::ComponentImportSection(imports) if depth == 1 => {
                    for import in imports {
                        outline.imports.push(import?.name.name.to_owned());
                    }
                }
                Payload::ComponentExportSection(exports) if depth == 1 => {
                    for export in exports {
                        outline.exports.push(export?.name.name.to_owned());
                    }
                }
                _ => {}
            }
        }
        Ok(outline)
    }

    /// The oldest format of the store whose hosts know all of the component's interfaces.
    pub(crate) fn format(&self) -> Format {
        let is_later = |name: &String| {
            let interface = name.strip_prefix(PACKAGE).and_then(|rest| rest.split_once('@'));
            matches!(interface, Some(("tables" | "time-zones" | "tariffs" | "describe", _)))
        };
        if self.imports.iter().chain(&self.exports).any(is_later) {
            Format::Two
        } else {
            Format::One
        }
    }

    /// Checks that this host can run the component, and returns the interfaces that it exports.
    ///
    /// An unknown export from `scef:policy` is refused, because ignoring it would drop a rule.
    pub fn check(&self) -> Result<BTreeSet<Interface>, ModuleError> {
        for name in &self.imports {
            match name.strip_prefix(PACKAGE).map(|rest| rest.split_once('@')) {
                Some(Some(("types" | "log" | "tables" | "time-zones", VERSION))) => {}
                Some(_) => return Err(ModuleError::UnknownInterface(name.clone())),
                None if name.starts_with("wasi:") => return Err(ModuleError::Wasi(name.clone())),
                None => return Err(ModuleError::ForbiddenImport(name.clone())),
            }
        }

        let ours = self.exports.iter().filter(|name| name.starts_with(PACKAGE));
        let known = |name: &String| {
            Interface::from_export_name(name)
                .ok_or_else(|| ModuleError::UnknownInterface(name.clone()))
        };
        let found: BTreeSet<_> = ours.map(known).collect::<Result<_, _>>()?;

        let decides = |interface| {
            !matches!(interface, Interface::Validate | Interface::Prepare | Interface::Describe)
        };
        if found.iter().copied().any(decides) { Ok(found) } else { Err(ModuleError::NoDecision) }
    }
}
