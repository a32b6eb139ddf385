//! One limit by itself, for a policy that chooses among limits and works out their amounts.

use scef_sdk::tariffs::{Direction, Meter};
use scef_sdk::{Context, Flaw, Policy};
use serde::{Deserialize, Serialize};

use crate::tier::{Scope, Tier};
use crate::written::WrittenLimit;
use crate::{Limit, keys, resolve, warnings};

/// A limit that has a name, with its tiers in order.
#[derive(Serialize, Deserialize)]
pub struct NamedLimit {
    first: Tier,
    later: Vec<Tier>,
}

impl NamedLimit {
    /// Checks `limits[index]` of some settings, and returns it with any warnings about it.
    ///
    /// Its keys begin with `owner`, which keeps its usage apart from an SLA's. But for a pool's,
    /// they have its name too.
    pub fn read(
        written: &WrittenLimit,
        index: usize,
        owner: &str,
    ) -> Result<(Self, Vec<Flaw>), Flaw> {
        let unnamed = || {
            let message = "is required, since usage is kept under it";
            Flaw::new(format!("limits[{index}].name"), message)
        };
        let name = written.name.as_ref().ok_or_else(unnamed)?;
        resolve::check_names(written.tiers(index))?;
        let mut limit = resolve::one(written, index)?;
        keys::assign(std::slice::from_mut(&mut limit), std::slice::from_ref(written))?;
        let Limit::Metered { mut first, mut later } = limit else { return Err(unnamed()) };

        for tier in std::iter::once(&mut first).chain(&mut later) {
            let name = if matches!(tier.scope, Scope::Pool(_)) { "" } else { name };
            tier.set_key(keys::shortened(&format!("{owner}:{name}:{}", tier.key())));
        }
        Ok((Self { first, later }, warnings::of_limit(written, index)))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        self.first.extras.as_ref().and_then(|extras| extras.name.as_deref()).unwrap_or_default()
    }

    /// Whether it depends on where the device is.
    pub fn has_conditions(&self) -> bool {
        self.first.filter.conditions.is_some()
    }

    /// Whether it counts a packet in `direction`: where `context` says that the device is, or with
    /// no context anywhere.
    pub fn counts<P: Policy>(&self, context: Option<&Context<P>>, direction: Direction) -> bool {
        meets(&self.first, context, direction)
    }

    /// The meters of the tiers that such a packet meets, each with its place among all the tiers.
    pub fn meters<P: Policy>(
        &self,
        context: Option<&Context<P>>,
        direction: Direction,
    ) -> impl Iterator<Item = (usize, Meter)> {
        let met = self.tiers().enumerate().filter(move |(_, tier)| meets(tier, context, direction));
        met.map(|(place, tier)| (place, tier.meter()))
    }

    /// The pool of each tier, if it has one.
    pub fn pools(&self) -> impl Iterator<Item = Option<&str>> {
        self.tiers().map(|tier| match &tier.scope {
            Scope::Pool(pool) => Some(pool.as_str()),
            Scope::Device | Scope::Partner => None,
        })
    }

    /// The tag of each tier, if it has one.
    pub fn tags(&self) -> impl Iterator<Item = Option<&str>> {
        self.tiers().map(|tier| tier.extras.as_ref()?.tag.as_deref())
    }

    fn tiers(&self) -> impl Iterator<Item = &Tier> {
        std::iter::once(&self.first).chain(&self.later)
    }
}

fn meets<P: Policy>(tier: &Tier, context: Option<&Context<P>>, direction: Direction) -> bool {
    match context {
        Some(context) => tier.filter.applies(context, direction),
        None => tier.filter.directions.has(direction),
    }
}
