//! Evaluates rules in the Common Expression Language (CEL), which `docs/rules.md` describes.

mod builder;
mod clock;
mod computed;
mod documents;
mod effects;
mod expression;
mod facts;
mod limits;
mod names;
mod possible;
mod question;
mod stored;

#[cfg(test)]
mod limit_tests;
#[cfg(test)]
mod saving_tests;
#[cfg(test)]
mod tests;

use scef_sdk::authorize::{Action, Authorize, Request};
use scef_sdk::cp_filter::{CpFilter, ParameterSet, Parameters, Selection};
use scef_sdk::delivery::{Delivery, Downlink, Handling, Obstacle, Preference};
use scef_sdk::describe::{Describe, OTHER_NAMES};
use scef_sdk::nidd_duration::{Expiry, NiddDuration};
use scef_sdk::priority::Priority;
use scef_sdk::tariffs::{Listing, Packet, Tariff, Tariffs};
use scef_sdk::{Context, Denial, Device, Flaw, Policy, log};

use self::documents::{Settings, Sla};
use self::effects::{Kept, Lifetime, Rank, Reason};
use self::expression::Failure;
use self::question::Question;
use self::stored::Fault;

struct Rules;

impl Policy for Rules {
    type Settings = Settings;
    type Sla = Sla;

    fn check_settings(settings: &Settings) -> Result<(), Flaw> {
        settings.check()
    }
}

impl Describe for Rules {
    // The CLI and the console know a policy that they can edit by `cel-rules`.
    const FEATURES: &[&str] = &[OTHER_NAMES, "denies-only", "cel-rules"];

    fn needed_tables(settings: &Settings) -> Vec<String> {
        let mut tables = settings.rules().findings.tables.clone();
        tables.sort_unstable();
        tables.dedup();
        tables
    }

    fn settings_warnings(settings: &Settings) -> Vec<Flaw> {
        settings.rules().findings.warnings.clone()
    }

    fn sla_warnings(settings: &Settings, sla: &Sla) -> Vec<Flaw> {
        let Some(custom) = sla.custom() else { return Vec::new() };
        let needed = settings.rules().findings.custom_keys.iter();
        let missing = needed.filter(|(key, _)| custom.get(&key.as_str().into()).is_none());
        let warning = |(key, rule): &(String, String)| {
            Flaw::new(format!("custom.{key}"), format!("is missing, so the rule {rule} would fail"))
        };
        missing.map(warning).collect()
    }
}

impl Authorize for Rules {
    fn check(context: &Context<Self>, request: Request) -> Result<(), Denial> {
        let mut question = Question::new(context, &request.api, request.device.as_ref());
        question.action = match request.action {
            Action::Create => "create",
            Action::Read => "read",
            Action::Update => "update",
            Action::Delete => "delete",
            Action::Downlink => "downlink",
            Action::Uplink => "uplink",
        };
        let render = |Reason(reason)| reason.reason(&question);
        match or_fail(context.settings.rules().deny.first(&question, render)) {
            Some(reason) => Err(Denial::new(reason)),
            None => Ok(()),
        }
    }
}

impl Tariffs for Rules {
    fn charge(context: &Context<Self>, packet: Packet) -> Tariff {
        or_fail(limits::tariff(context, &packet))
    }

    fn all_limits(context: &Context<Self>, device: Option<Device>) -> Vec<Listing> {
        limits::listings(context, device.as_ref())
    }
}

impl Delivery for Rules {
    fn decide(context: &Context<Self>, downlink: Downlink) -> Handling {
        let mut question = Question::new(context, "nidd", Some(&downlink.device));
        question.action = "downlink";
        question.size = Some(downlink.size);
        question.priority = downlink.priority.unwrap_or(0);
        question.obstacle = match downlink.obstacle {
            Obstacle::NoBearer => "no-bearer",
            Obstacle::Asleep => "asleep",
        };
        question.preference = match downlink.preference {
            Some(Preference::Wait) => "wait",
            Some(Preference::Refuse) => "refuse",
            Some(Preference::Trigger) => "trigger",
            None => "",
        };
        let fate = or_fail(context.settings.rules().delivery.first(&question, Ok));
        fate.map_or(Handling::Abstain, |fate| fate.handling(downlink.obstacle))
    }
}

impl NiddDuration for Rules {
    fn grant(context: &Context<Self>, device: Device, requested: Expiry) -> Expiry {
        let question = Question::new(context, "nidd", Some(&device));
        let latest = |Lifetime(longest)| Ok(context.now.saturating_add(longest.millis));
        match (or_fail(context.settings.rules().nidd_duration.first(&question, latest)), requested)
        {
            (Some(latest), Expiry::At(end)) => Expiry::At(end.min(latest)),
            (Some(latest), Expiry::Never) => Expiry::At(latest),
            (None, _) => requested,
        }
    }
}

impl CpFilter for Rules {
    fn filter(
        context: &Context<Self>,
        device: Device,
        offered: Vec<ParameterSet>,
    ) -> Vec<Selection> {
        let question = Question::new(context, "cp", Some(&device));
        let kept = or_fail(context.settings.rules().cp_parameters.first(&question, Ok));
        let keep =
            kept.map_or(Parameters::all(), |Kept(bits)| Parameters::from_bits_truncate(bits));
        offered.into_iter().map(|set| Selection { id: set.id, keep }).collect()
    }
}

impl Priority for Rules {
    fn rank(context: &Context<Self>, procedure: String) -> Option<u8> {
        let api = procedure.split('-').next().unwrap_or_default();
        let mut question = Question::new(context, api, None);
        question.procedure = &procedure;
        or_fail(context.settings.rules().priority.first(&question, |Rank(rank)| {
            rank.get(&question)?.try_into().map_err(|_| Failure::error("the rank is above 255"))
        }))
    }
}

/// A rule that fails is the policy's fault. It never counts as a rule that does not hold.
fn or_fail<T>(outcome: Result<T, Fault>) -> T {
    outcome.unwrap_or_else(|fault| fail(&fault.path, &fault.failure.to_string()))
}

#[cold]
#[expect(clippy::panic, reason = "a trap is how a plugin reports a fault")]
fn fail(path: &str, why: &str) -> ! {
    let line = format!("{path} failed: {why:.300}");
    log::error(&line);
    panic!("{line}")
}

scef_sdk::export!(Rules: prepare, describe, authorize, tariffs, delivery, nidd_duration, cp_filter, priority);
