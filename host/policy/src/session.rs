//! Asks each policy of a chain in order, and combines their answers.

use std::sync::Arc;

use scef_core::api::Procedure;
use scef_core::cp::CpSet;
use scef_core::identity::{PartnerId, UserId};
use scef_core::meter::{Meter, Tariff};
use scef_core::policy::{
    BlockedDownlink, Direction, Handling, Operation, PfdChange, PfdRuling, RequestContext, Terms,
    Traffic,
};
use scef_core::refusal::Refusal;
use scef_core::time::{Timestamp, earliest};

use crate::one_policy::{denial, filter, limits, stricter, tariff, with_specific_terms};
use crate::other_names::{Answers, NamedQuestion};
use crate::runner::{Call, Runner};
use crate::{Budget, Chain, Document, LoadedPolicy, from_wit, to_wit};

/// One partner's questions to one chain, within one transaction.
///
/// Each policy that is needed gets an instance, which all of the session's calls to it share. The
/// methods answer the same questions as those of [`Policy`](scef_core::policy::Policy).
pub struct Session {
    chain: Arc<Chain>,
    runner: Runner,
}

impl Session {
    /// Starts a session for live traffic, with no budget.
    pub fn new(chain: Arc<Chain>, partner: PartnerId, sla: Document) -> Self {
        let runner = Runner::new(partner, sla, chain.tables().clone());
        Self { chain, runner }
    }

    /// Marks the session as a sandbox's, a shadow's or a replay's. It then writes nothing to the
    /// host's log or metrics, and shares no instance with live traffic.
    pub fn not_live(mut self) -> Self {
        self.runner.tenant.live = false;
        self
    }

    /// Limits the session's time on this thread. A question that exceeds `budget` fails with
    /// [`Refusal::Overloaded`], whatever `on_error` says, and nothing else causes that refusal.
    pub fn with_budget(mut self, budget: Option<Budget>) -> Self {
        self.runner.budget = budget;
        self
    }

    /// Takes the record of the calls made since it was last taken.
    pub fn take_calls(&mut self) -> Vec<Call> {
        std::mem::take(&mut self.runner.calls)
    }

    /// Allows the operation if at least one policy grants it and none denies it.
    pub fn authorize(
        &mut self,
        context: &RequestContext,
        operation: Operation<'_>,
    ) -> Result<(), Refusal> {
        let mut answered = false;
        for policy in self.chain.covering(&context.partner) {
            let denial = denial(&mut self.runner, policy, context, operation)?;
            answered |= denial.is_some() && may_grant(&self.chain, policy);
            if let Some(reason) = denial.flatten() {
                return Err(Refusal::Denied { reason });
            }
        }
        if !answered {
            return Err(Refusal::Denied { reason: "no policy authorizes this partner".to_owned() });
        }
        Ok(())
    }

    /// Returns when a configuration ends. Each policy may shorten what the one before it granted.
    pub fn nidd_duration(
        &mut self,
        context: &RequestContext,
        device: &UserId,
        mut end: Option<Timestamp>,
    ) -> Result<Option<Timestamp>, Refusal> {
        for policy in self.chain.covering(&context.partner) {
            let question = NamedQuestion {
                export: &policy.module.exports.duration,
                params: &|context, name| (context, to_wit::device(name), to_wit::expiry(end)),
                check: &|answer| from_wit::expiry(answer, end, context.now),
                agree: PartialEq::eq,
            };
            if let Some(answers) = self.runner.ask_by_names(policy, context, device, &question)? {
                let others = answers.specific.iter().map(|specific| specific.answer);
                end = others.fold(answers.own, earliest);
            }
        }
        Ok(end)
    }

    /// Returns the limits and the tags of all the policies together.
    pub fn meters(
        &mut self,
        context: &RequestContext,
        packet: Traffic<'_>,
    ) -> Result<Tariff, Refusal> {
        let mut all = Tariff::default();
        for policy in self.chain.covering(&context.partner) {
            let declared = tariff(&mut self.runner, policy, context, packet)?;
            all.limits.extend(declared.limits);
            all.tags.extend(declared.tags);
        }
        Ok(all)
    }

    /// Returns every limit that a device's packets may meet, each with its direction or with `None`
    /// for both. Without a device, it is the partner's and the pools' limits that are of use.
    ///
    /// A policy without `tariffs` can only be asked about a packet, with the facts in `context`.
    pub fn all_limits(
        &mut self,
        context: &RequestContext,
        device: Option<&UserId>,
    ) -> Result<Vec<(Meter, Option<Direction>)>, Refusal> {
        let mut all: Vec<(Meter, Option<Direction>)> = Vec::new();
        for policy in self.chain.covering(&context.partner) {
            for (meter, direction) in limits(&mut self.runner, policy, context, device)? {
                match all.iter_mut().find(|(known, _)| *known == meter) {
                    Some((_, known)) => *known = known.filter(|known| Some(*known) == direction),
                    None => all.push((meter, direction)),
                }
            }
        }
        Ok(all)
    }

    /// Returns a connection's terms. Each policy overrides the fields that it sets.
    pub fn terms(&mut self, context: &RequestContext, device: &UserId) -> Result<Terms, Refusal> {
        let mut terms = Terms::default();
        for policy in self.chain.covering(&context.partner) {
            let question = NamedQuestion {
                export: &policy.module.exports.terms,
                params: &|context, name| (context, to_wit::device(name)),
                check: &|answer| from_wit::terms(answer, terms),
                agree: PartialEq::eq,
            };
            if let Some(answers) = self.runner.ask_by_names(policy, context, device, &question)? {
                terms = answers.specific.iter().fold(answers.own, with_specific_terms);
            }
        }
        Ok(terms)
    }

    /// Decides what happens to a downlink that cannot be sent yet. Any refusal is final, and
    /// otherwise the last answer wins. If every policy abstains, the downlink is refused.
    pub fn delivery(
        &mut self,
        context: &RequestContext,
        downlink: BlockedDownlink<'_>,
    ) -> Result<Handling, Refusal> {
        let mut handling = Handling::Refuse;
        for policy in self.chain.covering(&context.partner) {
            let question = NamedQuestion {
                export: &policy.module.exports.delivery,
                params: &|context, device| {
                    (context, to_wit::downlink(BlockedDownlink { device, ..downlink }))
                },
                check: &|answer| from_wit::handling(answer, downlink.obstacle),
                agree: PartialEq::eq,
            };
            let answers = self.runner.ask_by_names(policy, context, downlink.device, &question)?;
            let answer = answers.map(|Answers { own, specific }| {
                let others = specific.into_iter().filter_map(|specific| specific.answer);
                own.into_iter().chain(others).reduce(stricter)
            });
            match answer.flatten() {
                Some(Handling::Refuse) => return Ok(Handling::Refuse),
                answer => handling = answer.unwrap_or(handling),
            }
        }
        Ok(handling)
    }

    /// Rules on a change to PFDs. Any refusal is final, and otherwise the last acceptance wins. If
    /// every policy abstains, the change is refused.
    pub fn pfd(
        &mut self,
        context: &RequestContext,
        change: PfdChange<'_>,
    ) -> Result<PfdRuling, Refusal> {
        let mut ruling =
            PfdRuling::Refuse { reason: "no policy knows this application".to_owned() };
        for policy in self.chain.covering(&context.partner) {
            let answer = self.runner.ask(
                policy,
                &policy.module.exports.pfd,
                context,
                |context| (context, to_wit::change(change)),
                from_wit::ruling,
            )?;
            match answer.flatten() {
                None => {}
                Some(accepted @ PfdRuling::Accept(_)) => ruling = accepted,
                Some(refusal) => return Ok(refusal),
            }
        }
        Ok(ruling)
    }

    /// Filters communication patterns. Each policy sees only what the one before it kept.
    pub fn cp_filter(
        &mut self,
        context: &RequestContext,
        device: &UserId,
        mut sets: Vec<CpSet>,
    ) -> Result<Vec<CpSet>, Refusal> {
        for policy in self.chain.covering(&context.partner) {
            sets = filter(&mut self.runner, policy, context, device, sets)?;
        }
        Ok(sets)
    }

    /// Ranks a request. The last policy that gives a rank wins, and the default is 0.
    pub fn priority(
        &mut self,
        context: &RequestContext,
        procedure: Procedure,
    ) -> Result<u8, Refusal> {
        let mut rank = 0;
        for policy in self.chain.covering(&context.partner) {
            let answer = self.runner.ask(
                policy,
                &policy.module.exports.priority,
                context,
                |context| (context, procedure.name().to_owned()),
                Ok,
            )?;
            rank = answer.flatten().unwrap_or(rank);
        }
        Ok(rank)
    }
}

/// Whether a policy's allowing an operation is enough to authorize it.
///
/// Adding a policy that only denies must not admit a partner that no other policy covers. Where no
/// policy does more than deny, those that there are decide.
fn may_grant(chain: &Chain, policy: &LoadedPolicy) -> bool {
    let grants = |policy: &LoadedPolicy| {
        policy.module.exports.authorize.is_some() && !policy.has_feature("denies-only")
    };
    grants(policy) || !chain.policies.iter().any(|other| grants(other))
}
