//! The lists `limits` and `tags`, which together make a packet's tariff.

use allowances::{NamedLimit, WrittenLimit};
use scef_sdk::tariffs::{Direction, Limit, Listing, Meter, Packet, Scope, Tariff};
use scef_sdk::{Context, Device, Flaw};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};

use crate::Rules;
use crate::builder::{Builder, Written};
use crate::computed::{Amount, Template, WrittenAmount};
use crate::effects::{LABEL_BYTES, Tag};
use crate::expression::Failure;
use crate::facts::Section;
use crate::question::Question;
use crate::stored::{Effect, Fault};

/// How many limits the host lets one packet meet, and how many tags it lets it have.
const MAX_LIMITS: usize = 16;
const MAX_TAGS: usize = 8;

/// How many limits the host lets a policy list.
const MAX_LISTED: usize = 64;

/// A rule of `limits`: a limit as an SLA has it, with a condition, and with expressions for amounts.
pub struct LimitRule {
    when: Option<String>,
    /// All the other keys.
    limit: Map<String, Value>,
}

impl<'de> Deserialize<'de> for LimitRule {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Value::Object(mut limit) = Value::deserialize(deserializer)? else {
            return Err(Error::custom("must be a table of keys and values"));
        };
        let key = limit.keys().find(|key| key.eq_ignore_ascii_case("when")).cloned();
        match key.and_then(|key| limit.remove(&key)) {
            None | Some(Value::Null) => Ok(Self { when: None, limit }),
            Some(Value::String(when)) => Ok(Self { when: Some(when), limit }),
            Some(_) => Err(Error::custom("`when` must be text in quotes")),
        }
    }
}

/// A limit, with what is worked out for each packet.
#[derive(Serialize, Deserialize)]
pub struct Allowance {
    limit: NamedLimit,
    /// For each tier, what takes the place of its amount.
    amounts: Vec<Option<Amount>>,
    /// For each tier, what takes the place of its pool's name.
    pools: Vec<Option<Template>>,
    /// For each tier, what takes the place of its tag.
    tags: Vec<Option<Template>>,
}

impl Effect for Allowance {
    const SECTION: Section = Section::Limits;
}

impl Written for LimitRule {
    type Effect = Allowance;

    fn when(&self) -> Option<&str> {
        self.when.as_deref()
    }

    fn compile(mut self, builder: &mut Builder) -> Result<Allowance, Flaw> {
        if builder.index() >= MAX_LISTED {
            return Err(Flaw::new("limits", format!("there may be at most {MAX_LISTED}")));
        }

        let amounts = take_amounts(&mut self.limit, builder)?;
        let written: WrittenLimit = scef_lenient::read(self.limit.into())
            .map_err(|error| builder.flaw(&error.path, error.message))?;
        let (limit, warnings) = NamedLimit::read(&written, builder.index(), "rules")?;
        builder.findings.warnings.extend(warnings);

        let pools = compile_labels(limit.pools(), "pool", builder)?;
        let tags = compile_labels(limit.tags(), "tag", builder)?;
        Ok(Allowance { limit, amounts, pools, tags })
    }
}

/// Compiles what each tier has under `key`, if there is an expression in it.
fn compile_labels<'a>(
    labels: impl Iterator<Item = Option<&'a str>>,
    key: &str,
    builder: &mut Builder,
) -> Result<Vec<Option<Template>>, Flaw> {
    let mut templates = Vec::new();
    for (place, label) in labels.enumerate() {
        let key = "then.".repeat(place) + key;
        let compile = |label| Template::compile(label, &key, LABEL_BYTES, builder);
        templates.push(label.filter(|label| label.contains("{{")).map(compile).transpose()?);
    }
    Ok(templates)
}

/// Compiles each tier's amount if it is an expression, and leaves a number in its place.
fn take_amounts(
    limit: &mut Map<String, Value>,
    builder: &mut Builder,
) -> Result<Vec<Option<Amount>>, Flaw> {
    let mut amounts = Vec::new();
    let mut next = Some(limit);
    while let Some(tier) = next.take() {
        let mut amount = None;
        for (key, value) in tier {
            match (key.to_ascii_lowercase().as_str(), value) {
                (unit @ ("bytes" | "messages"), value @ Value::String(_)) => {
                    let source = value.as_str().unwrap_or_default().to_owned();
                    let key = "then.".repeat(amounts.len()) + unit;
                    amount = Some(Amount::compile(&WrittenAmount::Source(source), &key, builder)?);
                    *value = 0.into();
                }
                ("then", Value::Object(later)) => next = Some(later),
                _ => {}
            }
        }
        amounts.push(amount);
    }
    Ok(amounts)
}

impl Allowance {
    /// The tiers that a packet meets. `place` is as for [`NamedLimit::meters`].
    fn tiers(
        &self,
        question: &Question<'_>,
        place: Option<&Context<Rules>>,
        direction: Direction,
    ) -> Result<Limit, Failure> {
        let mut tiers = Vec::new();
        for (index, mut meter) in self.limit.meters(place, direction) {
            if let Some(Some(amount)) = self.amounts.get(index) {
                meter.limit = amount.get(question)?;
            }
            if let Some(Some(pool)) = self.pools.get(index) {
                meter.scope = Scope::Pool(pool.label(question)?.ok_or_else(unnamed_pool)?);
            }
            if let Some(Some(tag)) = self.tags.get(index) {
                meter.tag = tag.label(question)?;
            }
            tiers.push(meter);
        }
        Ok(Limit { tiers })
    }
}

fn unnamed_pool() -> Failure {
    Failure::error("the pool's name is empty")
}

fn about_packets<'a>(
    context: &'a Context<Rules>,
    device: Option<&'a Device>,
    direction: Direction,
) -> Question<'a> {
    let mut question = Question::new(context, "nidd", device);
    question.action = if direction == Direction::Downlink { "downlink" } else { "uplink" };
    question
}

/// What a packet is charged to.
pub fn tariff(context: &Context<Rules>, packet: &Packet) -> Result<Tariff, Fault> {
    let mut question = about_packets(context, Some(&packet.device), packet.direction);
    question.size = Some(packet.size);
    question.exception_data = packet.exception_data;
    let limits = limits_now(context, &question, packet.direction)?;

    let mut tags = Vec::new();
    for rule in context.settings.rules().tags.iter() {
        if rule.holds(&question)? {
            let tag = rule.apply(|Tag(tag)| tag.label(&question))?;
            tags.extend(tag.filter(|tag| !tags.contains(tag)));
        }
    }
    at_most(MAX_LIMITS, limits.len(), Section::Limits)?;
    at_most(MAX_TAGS, tags.len(), Section::Tags)?;
    Ok(Tariff { limits, tags })
}

fn at_most(most: usize, count: usize, section: Section) -> Result<(), Fault> {
    if count <= most {
        return Ok(());
    }
    let failure = Failure::error(format!("{count} apply to this packet, and at most {most} may"));
    Err(Fault { path: section.key().to_owned(), failure })
}

/// Of each name, the first limit that applies to the packet in question.
fn limits_now(
    context: &Context<Rules>,
    question: &Question<'_>,
    direction: Direction,
) -> Result<Vec<Limit>, Fault> {
    let mut limits: Vec<Limit> = Vec::new();
    for rule in context.settings.rules().limits.iter() {
        let verdict = rule.holds(question);
        if verdict == Ok(false) {
            continue;
        }

        let allowance = rule.apply(Ok)?;
        let name = Some(allowance.limit.name());
        let is_taken = first_tiers(&limits).any(|meter| meter.name.as_deref() == name);
        // A condition may fail where its rule does not matter.
        if !is_taken && allowance.limit.counts(Some(context), direction) && verdict? {
            let tiers = allowance.tiers(question, Some(context), direction);
            limits.push(tiers.map_err(|failure| rule.fault("", failure))?);
        }
    }
    Ok(limits)
}

fn first_tiers(limits: &[Limit]) -> impl Iterator<Item = &Meter> {
    limits.iter().filter_map(|limit| limit.tiers.first())
}

/// Every limit that a device's packets may meet, or with no device the partner's.
pub fn listings(context: &Context<Rules>, device: Option<&Device>) -> Vec<Listing> {
    let downlink = possible_limits(context, device, Direction::Downlink);
    let uplink = possible_limits(context, device, Direction::Uplink);
    let mut listings = Listing::merge(downlink, uplink);
    listings.truncate(MAX_LISTED);
    listings
}

/// The limits whose conditions are not ruled out by what never changes about the device.
///
/// A listing decides nothing, and the host asks for one whenever an SLA is saved. So a rule that
/// fails is left out, and fails when it meets a packet.
fn possible_limits(
    context: &Context<Rules>,
    device: Option<&Device>,
    direction: Direction,
) -> Vec<Limit> {
    let now = about_packets(context, device, direction);
    let mut ever = about_packets(context, device, direction);
    ever.is_open = true;

    // Alternatives that share their usage are listed once, as the one that applies now if any does.
    let mut possible: Vec<(Limit, bool)> = Vec::new();
    let mut settled = Vec::new();
    for rule in context.settings.rules().limits.iter() {
        let Ok(allowance) = rule.apply(Ok) else { continue };
        let name = allowance.limit.name().to_owned();
        if settled.contains(&name) || !allowance.limit.counts::<Rules>(None, direction) {
            continue;
        }
        match rule.holds(&ever) {
            Ok(true) if !allowance.limit.has_conditions() => settled.push(name),
            Ok(true) | Err(Fault { failure: Failure::Open, .. }) => {}
            Ok(false) | Err(_) => continue,
        }

        let Ok(limit) = allowance.tiers(&now, None, direction) else { continue };
        let holds_now = rule.holds(&now) == Ok(true);
        match possible.iter_mut().find(|(other, _)| shares_usage(other, &limit)) {
            Some(earlier @ (_, false)) if holds_now => *earlier = (limit, true),
            Some(_) => {}
            None => possible.push((limit, holds_now)),
        }
    }
    possible.into_iter().map(|(limit, _)| limit).collect()
}

fn shares_usage(one: &Limit, other: &Limit) -> bool {
    one.tiers.first().zip(other.tiers.first()).is_some_and(|(one, other)| {
        one.name == other.name
            && one.key == other.key
            && one.scope == other.scope
            && one.unit == other.unit
            && one.span == other.span
    })
}
