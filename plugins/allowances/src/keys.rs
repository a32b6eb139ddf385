//! The keys under which the host keeps each tier's usage.
//!
//! A different key is a different account, which starts empty. So a key depends on as little as it
//! can: not on an amount, a kind, a threshold, a tag, a time zone or a later tier. The spellings
//! here are stored, and must never change.

use scef_sdk::Flaw;

use crate::Limit;
use crate::tier::{Filter, Period, Scope, Span, Tier, Unit};
use crate::written::WrittenLimit;

const MAX_KEY_BYTES: usize = 64;

/// Gives every tier its key.
pub(crate) fn assign(limits: &mut [Limit], written: &[WrittenLimit]) -> Result<(), Flaw> {
    let mut earlier: Vec<(usize, &WrittenLimit, &Tier)> = Vec::new();
    for (index, (limit, written)) in limits.iter_mut().zip(written).enumerate() {
        let Limit::Metered { first, later } = limit else { continue };
        let mut key = of_filter(&first.filter);
        first.set_key(shortened(&key));

        let rival = earlier.iter().find(|(_, other, tier)| {
            tier.shares_account_with(first) && !(other.is_plain() && written.is_plain())
        });
        if let Some((other, ..)) = rival {
            let name = written.name.as_ref().ok_or_else(|| needs_name(index, *other))?;
            key = format!("{key}:{name}");
            first.set_key(shortened(&key));
        }

        assign_later(later, first, &key);
        earlier.push((index, written, first));
    }
    Ok(())
}

fn needs_name(index: usize, other: usize) -> Flaw {
    let message = format!(
        "is required, to keep this limit's usage apart from that of limits[{other}], which counts \
         the same packets in the same way"
    );
    Flaw::new(format!("limits[{index}].name"), message)
}

/// A later tier belongs to its first tier's account, whose whole key is `first_key`. A pool is the
/// exception: it is the same pool for every partner, whichever tier leads to it.
fn assign_later(later: &mut [Tier], first: &Tier, first_key: &str) {
    let mut earlier = vec![first];
    for tier in later {
        let number = earlier.len() + 1;
        let is_pool = matches!(tier.scope, Scope::Pool(_));
        let key = if is_pool {
            of_filter(&tier.filter)
        } else {
            format!("{first_key}.{}.tier{number}", of_account(first))
        };
        tier.set_key(shortened(&key));

        // A further allowance in the same pool comes on top of the one that is used up.
        if earlier.iter().any(|other| other.shares_account_with(tier)) {
            tier.set_key(shortened(&format!("{key}.tier{number}")));
        }
        earlier.push(tier);
    }
}

/// Such as `downlink`, or `both.roaming.lte-m+nb-iot`.
fn of_filter(filter: &Filter) -> String {
    let mut key = filter.directions.name().to_owned();
    let Some(conditions) = &filter.conditions else { return key };
    if let Some(roaming) = conditions.roaming {
        key += if roaming { ".roaming" } else { ".home" };
    }
    if !conditions.radios.is_empty() {
        key = format!("{key}.{}", conditions.radios.join("+"));
    }
    key
}

/// What tells apart the accounts of one key, such as `device-bytes-month`.
fn of_account(tier: &Tier) -> String {
    let scope = match &tier.scope {
        Scope::Device => "device".to_owned(),
        Scope::Partner => "partner".to_owned(),
        Scope::Pool(pool) => format!("pool-{pool}"),
    };
    let unit = match tier.unit {
        Unit::Bytes => "bytes",
        Unit::Messages => "messages",
    };
    let term = match &tier.span {
        Span::Window(millis) if millis % 1000 == 0 => format!("{}s", millis / 1000),
        Span::Window(millis) => format!("{millis}ms"),
        Span::Calendar(calendar) => match calendar.period {
            Period::Day => "day".to_owned(),
            Period::Week => "week".to_owned(),
            Period::Month => "month".to_owned(),
        },
    };
    format!("{scope}-{unit}-{term}")
}

/// A key is at most 64 printable ASCII characters. Any other text gives its start and its hash.
pub(crate) fn shortened(key: &str) -> String {
    if key.len() <= MAX_KEY_BYTES && key.bytes().all(|byte| byte.is_ascii_graphic()) {
        return key.to_owned();
    }
    let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let hash = key.bytes().fold(0xcbf2_9ce4_8422_2325, mix);
    let start: String =
        key.chars().filter(char::is_ascii_graphic).take(MAX_KEY_BYTES - 17).collect();
    format!("{start}~{hash:016x}")
}
