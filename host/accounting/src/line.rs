//! An accounting record as a line of a file, which `docs/operator.md` describes.

use std::io;

use scef_core::accounting::{Payer, Record};
use serde::ser::{SerializeMap, Serializer};

pub(super) fn write(out: &mut Vec<u8>, record: &Record) -> io::Result<()> {
    let mut serializer = serde_json::Serializer::new(&mut *out);
    let mut members = serializer.serialize_map(None)?;
    macro_rules! optional {
        ($($name:literal: $value:expr,)+) => {$(
            $value.iter().try_for_each(|value| members.serialize_entry($name, value))?;
        )+};
    }
    members.serialize_entry("id", &format_args!("{}", record.request))?;
    members.serialize_entry("time", &record.at)?;
    members.serialize_entry("direction", &record.direction)?;
    match &record.payer {
        Payer::Partner { partner, device } => {
            members.serialize_entry("partner", partner)?;
            members.serialize_entry("device", device.as_str())?;
        }
        Payer::Home { realm } => members.serialize_entry("home_realm", realm)?,
    }
    members.serialize_entry("imsi", &record.imsi)?;
    optional! {
        "node": record.node,
        "bytes": record.bytes,
        "charging_id": record.charging_id,
        "charging_characteristics": record.access.charging_characteristics,
        "rat_type": record.access.rat_type,
        "visited_plmn": record.access.visited_plmn,
        "exception_data": record.exception_data.then_some(true),
        "exception_count": record.exception_count,
        "tags": Some(&record.tags).filter(|tags| !tags.is_empty()),
    }
    members.end()?;
    out.push(b'\n');
    Ok(())
}
