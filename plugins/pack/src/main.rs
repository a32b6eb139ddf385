//! `pack MODULE COMPONENT`: wraps a core module built with the SDK as a component.

use anyhow::{Context, Result, bail};
use wit_component::ComponentEncoder;

fn main() -> Result<()> {
    let paths: Vec<_> = std::env::args().skip(1).collect();
    let [module, component] = paths.as_slice() else { bail!("usage: pack MODULE COMPONENT") };

    let module = std::fs::read(module).with_context(|| format!("cannot read {module}"))?;
    let bytes = ComponentEncoder::default().validate(true).module(&module)?.encode()?;
    std::fs::write(component, bytes).with_context(|| format!("cannot write {component}"))
}
