//! Applies a daily downlink quota to each device during peak hours only.
//!
//! Settings: `{"peak_from": 7, "peak_until": 22, "peak_bytes": 1000}`. Hours are UTC.

use scef_sdk::limits::{Direction, Kind, Limits, Meter, Packet, Scope, Unit};
use scef_sdk::{Context, Flaw, Ignored, Policy};

const HOUR: u64 = 3_600_000;

struct OffPeak;

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    peak_from: u64,
    peak_until: u64,
    peak_bytes: u64,
}

impl Policy for OffPeak {
    type Settings = Settings;
    type Sla = Ignored;

    fn check_settings(settings: &Settings) -> Result<(), Flaw> {
        if settings.peak_until <= settings.peak_from || settings.peak_until > 24 {
            return Err(Flaw::new("peak_until", "must be after peak_from, and at most 24"));
        }
        Ok(())
    }
}

impl Limits for OffPeak {
    fn meters(context: &Context<Self>, packet: Packet) -> Vec<Meter> {
        let Settings { peak_from, peak_until, peak_bytes } = *context.settings;
        let is_peak = (peak_from..peak_until).contains(&(context.now / HOUR % 24));
        if !is_peak || packet.direction == Direction::Uplink {
            return Vec::new();
        }
        vec![Meter {
            key: "peak".into(),
            scope: Scope::Device,
            unit: Unit::Bytes,
            limit: peak_bytes,
            window: 24 * HOUR,
            kind: Kind::Quota,
        }]
    }
}

scef_sdk::export!(OffPeak: limits);

#[test]
fn a_peak_that_ends_before_it_begins_is_refused() {
    let settings = r#"{"peak_from": 9, "peak_until": 8, "peak_bytes": 1}"#;
    assert_eq!(Context::<OffPeak>::new("acme", settings, "{}").err().unwrap().path, "peak_until");
}
