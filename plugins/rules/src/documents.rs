//! The settings and the SLA. Each is read from the operator's JSON when it is saved, and from the
//! prepared bytes for each request.

use scef_sdk::{Block, Flaw, time_zones};
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

use crate::builder::{Builder, Findings};
use crate::effects::{
    CpRule, DeliveryRule, DenyRule, DurationRule, Fate, Kept, Lifetime, PriorityRule, Rank, Reason,
    Tag, TagRule,
};
use crate::expression::Value;
use crate::facts::UNKNOWN_ZONE;
use crate::limits::{Allowance, LimitRule};
use crate::stored::RuleList;

/// The settings as the operator writes them. `docs/rules.md` describes each key.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct WrittenSettings {
    time_zone: Option<String>,
    deny: Vec<DenyRule>,
    limits: Vec<LimitRule>,
    tags: Vec<TagRule>,
    delivery: Vec<DeliveryRule>,
    nidd_duration: Vec<DurationRule>,
    cp_parameters: Vec<CpRule>,
    priority: Vec<PriorityRule>,
}

/// The compiled rules, in a list for each question.
#[derive(Serialize, Deserialize)]
pub struct Rulebook {
    /// The zone of the clock's facts.
    pub time_zone: String,
    pub deny: RuleList<Reason>,
    pub limits: RuleList<Allowance>,
    pub tags: RuleList<Tag>,
    pub delivery: RuleList<Fate>,
    pub nidd_duration: RuleList<Lifetime>,
    pub cp_parameters: RuleList<Kept>,
    pub priority: RuleList<Rank>,
    /// It is not prepared, since no decision needs it.
    #[serde(skip)]
    pub findings: Findings,
}

impl Rulebook {
    fn compile(written: WrittenSettings) -> Result<Self, Flaw> {
        let time_zone = written.time_zone.unwrap_or_else(|| "UTC".to_owned());
        if !time_zones::exists(&time_zone) {
            return Err(Flaw::new("time_zone", UNKNOWN_ZONE));
        }

        let mut builder = Builder::new();
        Ok(Self {
            time_zone,
            deny: builder.list(written.deny)?,
            limits: builder.list(written.limits)?,
            tags: builder.list(written.tags)?,
            delivery: builder.list(written.delivery)?,
            nidd_duration: builder.list(written.nidd_duration)?,
            cp_parameters: builder.list(written.cp_parameters)?,
            priority: builder.list(written.priority)?,
            findings: builder.findings,
        })
    }
}

/// The policy's settings. A mistake in a rule is held until [`Settings::check`], because an error of
/// serde's could not carry its path.
pub struct Settings(Result<Rulebook, Flaw>);

impl Settings {
    /// The first mistake, if there is one.
    pub fn check(&self) -> Result<(), Flaw> {
        self.0.as_ref().map(|_| ()).map_err(Flaw::clone)
    }

    /// The rules. The host asks nothing more of settings that have a mistake.
    pub fn rules(&self) -> &Rulebook {
        self.0.as_ref().unwrap_or_else(|flaw| crate::fail(&flaw.path, &flaw.message))
    }
}

impl<'de> Deserialize<'de> for Settings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            WrittenSettings::deserialize(deserializer).map(Rulebook::compile).map(Self)
        } else {
            Rulebook::deserialize(deserializer).map(Ok).map(Self)
        }
    }
}

impl Serialize for Settings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let rules = self.0.as_ref().map_err(|flaw| ser::Error::custom(&flaw.message))?;
        rules.serialize(serializer)
    }
}

/// What rules read of a partner's SLA. Its other keys are for other policies.
#[derive(Serialize, Deserialize)]
pub struct Sla {
    #[serde(default, deserialize_with = "as_json")]
    custom: Block,
}

impl Sla {
    /// The SLA's `custom`, which is an empty map if it has none.
    pub fn custom(&self) -> Option<Value<'static>> {
        let json = if self.custom.0.is_empty() { &b"{}"[..] } else { &self.custom.0 };
        Value::from_json(str::from_utf8(json).ok()?)
    }
}

/// Keeps a part of the SLA as JSON, so that only a rule that reads it pays for parsing it.
fn as_json<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Block, D::Error> {
    if !deserializer.is_human_readable() {
        return Block::deserialize(deserializer);
    }
    let value = Option::<serde_json::Value>::deserialize(deserializer)?;
    Ok(Block(value.map(|value| value.to_string().into_bytes()).unwrap_or_default()))
}
