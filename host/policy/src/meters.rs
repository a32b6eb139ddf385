//! Converts a policy's meters, from either interface that declares them, and checks them against
//! what `wit/` promises.

use std::time::Duration;

use scef_core::meter::{
    Calendar, Interval, InvalidCalendar, Kind, Meter, Scope, Span, Tariff, Unit,
};
use scef_core::policy::Direction;

use crate::bindings::{limits, tariffs};
use crate::from_wit::{Checked, is_line, require};

/// The answer of `limits.meters`.
pub(crate) fn plain(declared: Vec<limits::Meter>) -> Checked<Tariff> {
    require(declared.len() <= 16, "a policy may declare at most 16 meters")?;
    declared.into_iter().map(plain_meter).collect::<Checked<Vec<_>>>().map(Tariff::from)
}

fn plain_meter(meter: limits::Meter) -> Checked<Meter> {
    let scope = match meter.scope {
        limits::Scope::Device => Scope::Device,
        limits::Scope::Partner => Scope::Partner,
    };
    let unit = match meter.unit {
        limits::Unit::Bytes => Unit::Bytes,
        limits::Unit::Messages => Unit::Messages,
    };
    let kind = match meter.kind {
        limits::Kind::Quota => Kind::Quota,
        limits::Kind::Rate => Kind::Rate,
    };
    Ok(Meter::sliding(key(meter.key)?, scope, unit, meter.limit, window(meter.window)?, kind))
}

/// The answer of `tariffs.charge`.
pub(crate) fn tariff(declared: tariffs::Tariff) -> Checked<Tariff> {
    require(declared.limits.len() <= 16, "a policy may declare at most 16 limits")?;
    require(declared.tags.len() <= 8, "a policy may give at most 8 tags")?;
    Ok(Tariff {
        limits: declared.limits.into_iter().map(limit).collect::<Checked<_>>()?,
        tags: declared.tags.into_iter().map(label).collect::<Checked<_>>()?,
    })
}

/// The answer of `tariffs.all-limits`.
pub(crate) fn listings(
    declared: Vec<tariffs::Listing>,
) -> Checked<Vec<(Meter, Option<Direction>)>> {
    require(declared.len() <= 64, "a policy may list at most 64 limits")?;
    let listing = |listing: tariffs::Listing| {
        let direction = listing.direction.map(|direction| match direction {
            tariffs::Direction::Downlink => Direction::Downlink,
            tariffs::Direction::Uplink => Direction::Uplink,
        });
        Ok((limit(listing.limit)?, direction))
    };
    declared.into_iter().map(listing).collect()
}

/// Links the tiers, from the last to the first.
fn limit(limit: tariffs::Limit) -> Checked<Meter> {
    const RULE: &str = "a limit has from 1 to 4 tiers";
    require(limit.tiers.len() <= 4, RULE)?;
    let mut first = None;
    for tier in limit.tiers.into_iter().rev() {
        first = Some(meter(tier, first)?);
    }
    first.ok_or(RULE)
}

fn meter(meter: tariffs::Meter, then: Option<Meter>) -> Checked<Meter> {
    let mut warn_at = meter.warn_at;
    let are_percentages = warn_at.iter().all(|percent| (1..=100).contains(percent));
    require(
        warn_at.len() <= 8 && are_percentages,
        "a meter has at most 8 thresholds, each from 1 to 100",
    )?;
    warn_at.sort_unstable();
    warn_at.dedup();

    Ok(Meter {
        key: key(meter.key)?,
        name: meter.name.map(label).transpose()?,
        scope: match meter.scope {
            tariffs::Scope::Device => Scope::Device,
            tariffs::Scope::Partner => Scope::Partner,
            tariffs::Scope::Pool(pool) => Scope::Pool(label(pool)?),
        },
        unit: match meter.unit {
            tariffs::Unit::Bytes => Unit::Bytes,
            tariffs::Unit::Messages => Unit::Messages,
        },
        limit: meter.limit,
        span: match meter.span {
            tariffs::Span::Window(millis) => Span::Window(window(millis)?),
            tariffs::Span::Period(declared) => Span::Calendar(calendar(&declared)?),
        },
        kind: match meter.kind {
            tariffs::Kind::Quota => Kind::Quota,
            tariffs::Kind::Rate => Kind::Rate,
        },
        warn_at,
        tag: meter.tag.map(label).transpose()?,
        then: then.map(Box::new),
    })
}

fn calendar(declared: &tariffs::Calendar) -> Checked<Calendar> {
    let interval = match declared.every {
        tariffs::Interval::Day => Interval::Day,
        tariffs::Interval::Week => Interval::Week,
        tariffs::Interval::Month => Interval::Month,
    };
    Calendar::new(interval, &declared.time_zone, declared.billing_day).map_err(
        |error| match error {
            InvalidCalendar::TimeZone(_) => "a time zone is an IANA name, such as Europe/Berlin",
            InvalidCalendar::BillingDay => {
                "a billing day is 1 to 31 for a month, 1 to 7 for a week, and 1 for a day"
            }
        },
    )
}

fn key(key: String) -> Checked<String> {
    let is_valid = !key.is_empty() && key.is_ascii() && is_line(&key, 64);
    require(is_valid, "a meter's key is 1 to 64 printable ASCII characters")?;
    Ok(key)
}

fn label(text: String) -> Checked<String> {
    let is_valid = !text.is_empty() && is_line(&text, 64);
    require(is_valid, "a meter's name, a pool and a tag are each one line of 1 to 64 bytes")?;
    Ok(text)
}

fn window(millis: u64) -> Checked<Duration> {
    let window = Duration::from_millis(millis);
    let windows = Duration::from_millis(100)..=Duration::from_hours(366 * 24);
    require(windows.contains(&window), "a meter's window is from 100 milliseconds to 366 days")?;
    Ok(window)
}
