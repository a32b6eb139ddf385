//! The parts of the standard SLA that bear on a packet.

use std::time::Duration;

use scef_core::meter::{Kind, Meter, Scope, Unit};
use scef_core::time::written;
use serde::Deserialize;

#[derive(Deserialize)]
pub struct Sla {
    pub apis: Vec<String>,
    pub devices: Vec<String>,
    pub limits: Vec<Limit>,
}

#[derive(Deserialize)]
pub struct Limit {
    kind: Kind,
    pub direction: String,
    per: String,
    bytes: Option<u64>,
    messages: Option<u64>,
    #[serde(with = "written")]
    window: Duration,
}

impl Limit {
    pub fn meter(&self) -> Meter {
        let scope = if self.per == "device" { Scope::Device } else { Scope::Partner };
        let unit = if self.bytes.is_some() { Unit::Bytes } else { Unit::Messages };
        let limit = self.bytes.or(self.messages).unwrap_or(0);
        Meter::sliding(&self.direction, scope, unit, limit, self.window, self.kind)
    }
}
