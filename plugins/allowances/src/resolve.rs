//! Checks the limits as they are written, and fills in what each tier leaves out.

use scef_sdk::{Duration, Flaw, time_zones};

use crate::checks::{check_label, require};
use crate::tier::{
    Calendar, Conditions, Directions, Extras, Filter, Period, Scope, Span, Tier, UNLIMITED, Unit,
};
use crate::written::{Per, WrittenLimit};
use crate::{Limit, keys};

const MAX_TIERS: usize = 4;

/// Resolves an SLA's limits, or finds their first mistake.
pub(crate) fn all(written: &[WrittenLimit]) -> Result<Vec<Limit>, Flaw> {
    require(written.len() <= 16, "limits", "there may be at most 16")?;
    check_names(written.iter().enumerate().flat_map(|(index, limit)| limit.tiers(index)))?;

    let mut limits = Vec::new();
    for (index, limit) in written.iter().enumerate() {
        limits.push(one(limit, index)?);
    }
    keys::assign(&mut limits, written)?;
    Ok(limits)
}

/// Top-ups and alerts tell limits apart by name.
pub(crate) fn check_names<'a>(
    tiers: impl Iterator<Item = (&'a WrittenLimit, String)>,
) -> Result<(), Flaw> {
    let mut seen = Vec::new();
    for (tier, path) in tiers {
        let Some(name) = &tier.name else { continue };
        check_label(name, &format!("{path}.name"))?;
        if let Some((_, other)) = seen.iter().find(|(other, _)| *other == name) {
            let message = format!("{name:?} is the name of {other} already");
            return Err(Flaw::new(format!("{path}.name"), message));
        }
        seen.push((name, path));
    }
    Ok(())
}

/// Resolves `limits[index]`, all but its keys.
pub(crate) fn one(limit: &WrittenLimit, index: usize) -> Result<Limit, Flaw> {
    let path = format!("limits[{index}]");
    let reader = Reader { written: limit, path: &path, parent: None };
    if let Some(tag) = reader.tag()?.filter(|_| limit.only_tags()) {
        return Ok(Limit::Tag { filter: reader.filter()?, tag });
    }

    let first = reader.tier()?;
    let mut later: Vec<Tier> = Vec::new();
    for (written, path) in limit.tiers(index).skip(1) {
        require(later.len() + 1 < MAX_TIERS, &path, "a limit may have at most 4 tiers")?;
        let parent = later.last().unwrap_or(&first);
        let tier = Reader { written, path: &path, parent: Some(parent) }.tier()?;
        check_reached(&tier, &first, &later, &path)?;
        later.push(tier);
    }
    Ok(Limit::Metered { first, later })
}

/// Refuses a later tier that no packet could come to. `between` are the tiers after the first.
fn check_reached(tier: &Tier, first: &Tier, between: &[Tier], path: &str) -> Result<(), Flaw> {
    let own = tier.filter.directions;
    let limit = first.filter.directions;
    if own != limit && own != Directions::Both && limit != Directions::Both {
        let message = format!("is never reached, since the limit counts only {}s", limit.name());
        return Err(Flaw::new(format!("{path}.direction"), message));
    }

    let takes_all = |earlier: &Tier| {
        earlier.amount == UNLIMITED
            && earlier.filter.conditions.is_none()
            && [own, limit, Directions::Both].contains(&earlier.filter.directions)
    };
    let message = "is never reached, since an earlier tier has no `bytes` or `messages`";
    require(!between.iter().any(takes_all), path, message)
}

/// Reads one tier.
struct Reader<'a> {
    written: &'a WrittenLimit,
    path: &'a str,
    /// The tier before it, from which it takes what it leaves out.
    parent: Option<&'a Tier>,
}

impl Reader<'_> {
    fn tier(&self) -> Result<Tier, Flaw> {
        let kind = self.or_inherited("kind", self.written.kind, |parent| parent.kind)?;
        let filter = self.filter()?;
        let scope = self.scope()?;
        let span = self.span()?;
        let (unit, amount) = self.amount()?;
        let extras = Extras {
            key: None,
            name: self.written.name.clone(),
            warn_at: self.thresholds()?,
            tag: self.tag()?,
        };
        let extras = (extras != Extras::default()).then(|| Box::new(extras));
        Ok(Tier { filter, kind, scope, unit, amount, span, extras })
    }

    fn filter(&self) -> Result<Filter, Flaw> {
        let WrittenLimit { direction, roaming, ref rat, .. } = *self.written;
        let directions =
            self.or_inherited("direction", direction, |parent| parent.filter.directions)?;

        let radios = rat.iter().flat_map(|radios| &radios.0);
        let mut radios: Vec<_> = radios.map(|radio| radio.0.to_owned()).collect();
        radios.sort_unstable();
        radios.dedup();
        let conditions = Box::new(Conditions { roaming, radios });
        Ok(Filter { directions, conditions: self.written.has_conditions().then_some(conditions) })
    }

    fn scope(&self) -> Result<Scope, Flaw> {
        let inherited = self.parent.map(|parent| parent.scope.clone());
        match (self.written.per, &self.written.pool) {
            (Some(Per::Device), None) => Ok(Scope::Device),
            (Some(Per::Partner), None) => Ok(Scope::Partner),
            (Some(Per::Pool), None) => inherited
                .filter(|scope| matches!(scope, Scope::Pool(_)))
                .ok_or_else(|| self.flaw("pool", "is required with \"per\": \"pool\"")),
            (Some(Per::Device | Per::Partner), Some(_)) => {
                Err(self.flaw("pool", "goes only with \"per\": \"pool\""))
            }
            (Some(Per::Pool) | None, Some(pool)) => {
                check_label(pool, &self.path_of("pool"))?;
                Ok(Scope::Pool(pool.clone()))
            }
            (None, None) => inherited.ok_or_else(|| self.flaw("per", "is required")),
        }
    }

    fn amount(&self) -> Result<(Unit, u64), Flaw> {
        match (self.written.bytes, self.written.messages, self.parent) {
            (Some(bytes), None, _) => Ok((Unit::Bytes, bytes)),
            (None, Some(messages), _) => Ok((Unit::Messages, messages)),
            (None, None, Some(parent)) => Ok((parent.unit, UNLIMITED)),
            _ => Err(Flaw::new(self.path, "needs either `bytes` or `messages`, and not both")),
        }
    }

    fn span(&self) -> Result<Span, Flaw> {
        let WrittenLimit { window, period, billing_day, ref time_zone, .. } = *self.written;
        match (window, period) {
            (Some(_), Some(_)) => {
                Err(Flaw::new(self.path, "needs either `window` or `period`, and not both"))
            }
            (None, Some(period)) => Ok(Span::Calendar(Box::new(self.calendar(period)?))),
            _ if time_zone.is_some() => Err(self.flaw("time_zone", "goes only with `period`")),
            _ if billing_day.is_some() => Err(self.flaw("billing_day", "goes only with `period`")),
            (Some(window), None) => {
                let in_range = (100..=Duration::hours(366 * 24).millis).contains(&window.millis);
                require(in_range, &self.path_of("window"), "must be from 100ms to 366d")?;
                Ok(Span::Window(window.millis))
            }
            (None, None) => (self.parent.map(|parent| parent.span.clone()))
                .ok_or_else(|| self.flaw("window", "is required, unless there is a `period`")),
        }
    }

    fn calendar(&self, period: Period) -> Result<Calendar, Flaw> {
        let billing_day = self.written.billing_day.unwrap_or(1);
        let (last_day, message) = match period {
            Period::Day => (1, "goes only with a `week` or a `month`"),
            Period::Week => (7, "must be from 1 for Monday to 7 for Sunday"),
            Period::Month => (31, "must be from 1 to 31"),
        };
        require((1..=last_day).contains(&billing_day), &self.path_of("billing_day"), message)?;

        let time_zone = self.written.time_zone.as_deref().unwrap_or("UTC");
        if !time_zones::exists(time_zone) {
            let zone: String = time_zone.chars().take(80).collect();
            let message =
                format!("{zone:?} is not a time zone, such as \"Europe/Berlin\" or \"UTC\"");
            return Err(self.flaw("time_zone", &message));
        }
        Ok(Calendar { period, time_zone: time_zone.to_owned(), billing_day })
    }

    fn thresholds(&self) -> Result<Vec<u8>, Flaw> {
        let mut percentages = self.written.warn_at.clone();
        if let Some(index) = percentages.iter().position(|percent| !(1..=100).contains(percent)) {
            let key = format!("warn_at[{index}]");
            return Err(self.flaw(&key, "must be a percentage from 1 to 100"));
        }
        if !percentages.is_empty() && !self.written.has_amount() {
            return Err(self.flaw("warn_at", "goes only with `bytes` or `messages`"));
        }

        percentages.sort_unstable();
        percentages.dedup();
        require(percentages.len() <= 8, &self.path_of("warn_at"), "there may be at most 8")?;
        Ok(percentages)
    }

    fn tag(&self) -> Result<Option<String>, Flaw> {
        if let Some(tag) = &self.written.tag {
            check_label(tag, &self.path_of("tag"))?;
        }
        Ok(self.written.tag.clone())
    }

    fn or_inherited<T>(
        &self,
        key: &str,
        given: Option<T>,
        inherit: impl FnOnce(&Tier) -> T,
    ) -> Result<T, Flaw> {
        given.or(self.parent.map(inherit)).ok_or_else(|| self.flaw(key, "is required"))
    }

    fn path_of(&self, key: &str) -> String {
        format!("{}.{key}", self.path)
    }

    fn flaw(&self, key: &str, message: &str) -> Flaw {
        Flaw::new(self.path_of(key), message)
    }
}
