//! An SLA's `limits`, which are also those of the `rules` policy.
//!
//! The operator writes them as in `written.rs`. When the SLA is read, `resolve.rs` checks them and
//! fills in what each tier leaves out, and `keys.rs` gives each its key. A decision then only picks
//! the tiers of `tier.rs` that apply to its packet.

mod checks;
mod keys;
mod plain;
mod resolve;
mod single;
mod tier;
mod warnings;
mod written;

use scef_sdk::tariffs::{self, Direction, Listing, Tariff};
use scef_sdk::{Context, Flaw, Policy};
use serde::{Deserialize, Deserializer, Serialize};

pub use self::checks::{check_label, require};
use self::plain::PlainLimits;
pub use self::single::NamedLimit;
pub use self::tier::UNLIMITED;
use self::tier::{Filter, Tier};
pub use self::written::WrittenLimit;

/// One entry of `limits`.
#[derive(Serialize, Deserialize)]
enum Limit {
    /// Counts the packets that its first tier applies to.
    Metered { first: Tier, later: Vec<Tier> },
    /// Counts nothing, and only tags the packets that it applies to.
    Tag { filter: Filter, tag: String },
}

/// All of an SLA's limits.
#[derive(Default, Serialize)]
pub struct Limits {
    /// All the limits if all of them are plain, and otherwise none.
    plain: PlainLimits,
    /// The limits, unless they are in `plain`.
    limits: Vec<Limit>,
    /// What was found in reading them. A prepared SLA does not have it.
    #[serde(skip)]
    findings: Option<Result<Vec<Flaw>, Flaw>>,
}

/// Reads the list that the operator writes, or the resolved one in a prepared SLA.
impl<'de> Deserialize<'de> for Limits {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            let (plain, limits) = Deserialize::deserialize(deserializer)?;
            return Ok(Self { plain, limits, findings: None });
        }

        // An error of serde's could not name a key within the list, so a flaw waits for `check`.
        let written = Vec::<WrittenLimit>::deserialize(deserializer)?;
        let limits = match resolve::all(&written) {
            Ok(limits) => limits,
            Err(flaw) => return Ok(Self { findings: Some(Err(flaw)), ..Self::default() }),
        };
        let findings = Some(Ok(warnings::all(&written)));
        Ok(match PlainLimits::pack(&limits) {
            Some(plain) => Self { plain, limits: Vec::new(), findings },
            None => Self { plain: PlainLimits::default(), limits, findings },
        })
    }
}

impl Limits {
    /// Returns the first mistake in the limits as they were written.
    pub fn check(&self) -> Result<(), Flaw> {
        self.findings.clone().transpose().map(drop)
    }

    /// What is allowed in the limits as they were written, but probably not meant.
    pub fn warnings(&self) -> Vec<Flaw> {
        self.findings.clone().and_then(Result::ok).unwrap_or_default()
    }

    /// The number of limits that only tag.
    pub fn bare_tags(&self) -> usize {
        self.limits.iter().filter(|limit| matches!(limit, Limit::Tag { .. })).count()
    }

    /// What a packet in `direction` is charged to, where its device is now.
    pub fn tariff<P: Policy>(&self, context: &Context<P>, direction: Direction) -> Tariff {
        if self.limits.is_empty() {
            return self.plain.tariff(direction);
        }

        let applies = |filter: &Filter| filter.applies(context, direction);
        let mut tariff = Tariff { limits: Vec::with_capacity(self.limits.len()), tags: Vec::new() };
        for limit in &self.limits {
            match limit {
                Limit::Metered { first, later } if applies(&first.filter) => {
                    tariff.limits.push(chain(first, later, applies));
                }
                Limit::Tag { filter, tag } if applies(filter) => tariff.tags.push(tag.clone()),
                _ => {}
            }
        }
        tariff
    }

    /// Every limit that counts, whatever its conditions.
    pub fn listings(&self) -> Vec<Listing> {
        let mut listings = self.plain.listings();
        for limit in &self.limits {
            let Limit::Metered { first, later } = limit else { continue };
            let listing = |direction| {
                let limit = chain(first, later, |filter| filter.directions.has(direction));
                first.filter.directions.has(direction).then_some(limit)
            };
            match (listing(Direction::Downlink), listing(Direction::Uplink)) {
                (Some(limit), Some(uplink)) if limit == uplink => {
                    listings.push(Listing { limit, direction: None });
                }
                (downlink, uplink) => {
                    for (limit, direction) in
                        [(downlink, Direction::Downlink), (uplink, Direction::Uplink)]
                    {
                        let direction = Some(direction);
                        listings.extend(limit.map(|limit| Listing { limit, direction }));
                    }
                }
            }
        }
        listings
    }
}

/// A limit's first tier, and those of the later ones that apply.
fn chain(first: &Tier, later: &[Tier], applies: impl Fn(&Filter) -> bool) -> tariffs::Limit {
    let mut limit = tariffs::Limit::from(first.meter());
    for tier in later.iter().filter(|tier| applies(&tier.filter)) {
        limit.tiers.push(tier.meter());
    }
    limit
}
