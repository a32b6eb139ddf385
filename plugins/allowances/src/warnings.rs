//! What is allowed in a limit, but probably not meant.

use scef_sdk::Flaw;

use crate::written::WrittenLimit;

/// What `"1 month"` and `"1 year"` stand for, in milliseconds: 30.44 days, and 365.25.
const MONTH: u64 = 2_630_016_000;
const YEAR: u64 = 31_557_600_000;

/// The warnings about limits that are valid.
pub fn all(limits: &[WrittenLimit]) -> Vec<Flaw> {
    limits.iter().enumerate().flat_map(|(index, limit)| of_limit(limit, index)).collect()
}

/// The warnings about `limits[index]`.
pub fn of_limit(limit: &WrittenLimit, index: usize) -> Vec<Flaw> {
    let mut warnings = Vec::new();
    for (tier, path) in limit.tiers(index) {
        warnings.extend(sliding_calendar_unit(tier, &path));
        warnings.extend(forgotten_amount(tier, &path));
        warnings.extend(forgotten_time_zone(tier, limit, &path));
    }
    warnings
}

fn sliding_calendar_unit(tier: &WrittenLimit, path: &str) -> Option<Flaw> {
    let message = match tier.window?.millis {
        MONTH => {
            "slides over the last 30.44 days, and does not reset on a billing day; for calendar \
             months write \"period\": \"month\" in its place, or write \"30d\" if it should slide"
        }
        millis if millis == YEAR || millis % MONTH == 0 => {
            "slides, and does not reset on a billing day; the longest calendar period is \
             \"period\": \"month\", so write a number of days, such as \"365d\", if it should slide"
        }
        _ => return None,
    };
    Some(Flaw::new(format!("{path}.window"), message))
}

fn forgotten_amount(tier: &WrittenLimit, path: &str) -> Option<Flaw> {
    let message =
        "has no `bytes` or `messages`, so it refuses nothing; leave out `kind` if that is meant";
    (tier.kind.is_some() && !tier.has_amount()).then(|| Flaw::new(path, message))
}

fn forgotten_time_zone(tier: &WrittenLimit, first: &WrittenLimit, path: &str) -> Option<Flaw> {
    let zone = first.time_zone.as_ref().filter(|zone| !zone.eq_ignore_ascii_case("UTC"))?;
    let message = format!("is left out, so this tier's periods are in UTC, and not in {zone}");
    let is_left_out = tier.period.is_some() && tier.time_zone.is_none();
    is_left_out.then(|| Flaw::new(format!("{path}.time_zone"), message))
}
