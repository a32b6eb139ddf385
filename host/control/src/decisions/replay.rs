//! Putting logged questions to other rules, to see what would have changed.
//!
//! Each question goes to the revisions and the SLA that it first went to, except for what the
//! operator swaps in. Two sets of meters run side by side from empty: one on the logged answers,
//! and one on the new answers. A key that was looked up gets the answer that the log has for it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use scef_core::identity::{PartnerId, PolicyName};
use scef_core::time::Timestamp;
use scef_policy::tables::{Lookup, Tables};
use scef_policy::{Call, Chain, Disagreement, Document, LoadedPolicy, Question, Session};
use serde::Serialize;

use super::entry::{Entry, InChain};
use super::lines;
use super::log::DecisionLog;
use super::meters::Meters;
use crate::error::ControlError;

const MAX_SAMPLES: usize = 20;

/// The number of kinds of change that are told apart. A policy can make up any number of reasons.
const MAX_CHANGES: usize = 1000;

/// The number of logged revisions that are kept loaded.
const MAX_LOADED: usize = 512;

/// What to replay the log under.
#[derive(Default)]
pub struct Replay {
    /// A revision to put in the chain, and the policy that it is to go in front of.
    pub candidate: Option<(Arc<LoadedPolicy>, Option<PolicyName>)>,
    /// SLAs to use in place of the logged ones.
    pub slas: BTreeMap<PartnerId, Document>,
    /// Tables to use in place of what the log has from them.
    pub tables: Tables,
    /// Replay only this partner's decisions.
    pub partner: Option<PartnerId>,
    /// Decisions before this time only fill the meters, and are not reported.
    pub since: Timestamp,
}

/// What a replay found.
#[derive(Default, Serialize)]
pub struct Report {
    /// The number of logged decisions that were looked at.
    pub decisions: u64,
    /// The number of those that came out differently.
    pub changed: u64,
    /// The number that needed a key which the log lacks, and so read a table as it is today.
    pub unlogged: u64,
    /// The differences, grouped by partner, effect and reason.
    pub changes: Vec<Change>,
    /// The first decision of each of the first few groups.
    pub samples: Vec<Disagreement>,
}

/// Decisions that changed in the same way.
#[derive(Serialize)]
pub struct Change {
    /// The partner whose requests they were.
    pub partner: PartnerId,
    /// What the change means for those requests.
    pub effect: Effect,
    /// The reason for the new or the old refusal, or the question's name if neither refused.
    pub reason: String,
    /// The number of decisions.
    pub count: u64,
}

/// What a changed decision means for its request.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Effect {
    /// The request was allowed, and would be refused.
    Refused,
    /// The request was refused, and would be allowed.
    Allowed,
    /// The answer differs, but the request fares the same.
    Altered,
}

/// Loads a revision that the log names.
type Loader<'a> = dyn Fn(&InChain) -> Result<Arc<LoadedPolicy>, ControlError> + 'a;

impl Replay {
    /// Replays the whole log. `today` are the tables in force. This blocks, and may take long.
    pub(crate) fn run(
        &self,
        log: &DecisionLog,
        today: &Tables,
        load: &Loader<'_>,
    ) -> Result<Report, ControlError> {
        let mut run = Run { tables: today.overlaid(&self.tables), ..Run::default() };
        let needle = self.partner.as_ref().map_or("", PartnerId::as_str);
        for number in log.volumes.numbers()? {
            for (entry, logged_sla) in lines::read(log.volumes.open(number)?, needle) {
                if self.partner.as_ref().is_none_or(|partner| *partner == entry.partner) {
                    let chain = run.chain_for(&entry, self, load)?;
                    let sla = self.slas.get(&entry.partner).cloned().unwrap_or(logged_sla);
                    run.play(entry, &chain, sla, self);
                }
            }
        }
        Ok(run.finish())
    }

    /// What `calls` read from any table but those that this replay tries.
    fn lookups<'a>(&'a self, calls: &'a [Call]) -> impl Iterator<Item = &'a Lookup> {
        let all = calls.iter().flat_map(|call| &call.lookups);
        all.filter(|lookup| self.tables.get(&lookup.table).is_none())
    }
}

/// The state of a replay that is under way.
#[derive(Default)]
struct Run {
    loaded: HashMap<InChain, Arc<LoadedPolicy>>,
    /// What is read where the log has no answer.
    tables: Tables,
    logged_meters: Meters,
    replayed_meters: Meters,
    /// The last request that only the replay denied. Its other questions would not have been asked.
    denied_request: Option<String>,
    changes: BTreeMap<(PartnerId, Effect, String), u64>,
    report: Report,
}

impl Run {
    /// The chain that answered `entry`, with the replay's candidate put in.
    fn chain_for(
        &mut self,
        entry: &Entry,
        replay: &Replay,
        load: &Loader<'_>,
    ) -> Result<Chain, ControlError> {
        if self.loaded.len() > MAX_LOADED {
            self.loaded.clear();
        }

        let mut policies = Vec::new();
        for logged in &entry.chain {
            let policy = match (&replay.candidate, self.loaded.get(logged)) {
                (Some((candidate, _)), _) if candidate.revision.name == logged.policy => candidate,
                (_, Some(policy)) => policy,
                (_, None) => self.loaded.entry(logged.clone()).or_insert(load(logged)?),
            };
            policies.push(policy.clone());
        }

        let chain = Chain::new(0, policies, None);
        Ok(match &replay.candidate {
            Some((candidate, before)) => chain.with(candidate.clone(), before.as_ref()),
            None => chain,
        })
    }

    /// Asks one logged question again, and compares the outcomes.
    fn play(&mut self, entry: Entry, chain: &Chain, sla: Document, replay: &Replay) {
        let logged_refusal = self.logged_meters.apply(&entry, &entry.answer);
        let is_reported = entry.at >= replay.since;
        self.report.decisions += u64::from(is_reported);

        // A group's members share their request's id, and each is authorized separately.
        let is_authorization = matches!(entry.question, Question::Authorize { .. });
        self.denied_request.take_if(|id| is_authorization && *id == entry.id);
        if self.denied_request.as_ref() == Some(&entry.id) {
            return;
        }

        let context = entry.context();
        let logged: Vec<_> = replay.lookups(&entry.calls).cloned().collect();
        let chain = chain.with_tables(self.tables.recalling(&logged));
        let mut session = Session::new(Arc::new(chain), entry.partner.clone(), sla).not_live();
        let answer = entry.question.answer(&mut session, &context);

        let was_logged = |new: &Lookup| logged.iter().any(|old| old.answers(&new.table, &new.key));
        let is_exact = replay.lookups(&session.take_calls()).all(was_logged);
        self.report.unlogged += u64::from(is_reported && !is_exact);

        let replayed_refusal = self.replayed_meters.apply(&entry, &answer);
        let (effect, reason) = match (logged_refusal, replayed_refusal) {
            (None, Some(reason)) => (Effect::Refused, reason),
            (Some(reason), None) => (Effect::Allowed, reason),
            _ if answer == entry.answer => return,
            _ => (Effect::Altered, entry.question.name().to_owned()),
        };
        if effect == Effect::Refused && is_authorization {
            self.denied_request = Some(entry.id);
        }
        if !is_reported {
            return;
        }

        let count = self.count_change(&entry.partner, effect, reason);
        if count == 1 && self.report.samples.len() < MAX_SAMPLES {
            let answers = [entry.answer, answer];
            let sample = Disagreement::new(
                context.request,
                entry.at,
                entry.partner,
                entry.question,
                answers,
            );
            self.report.samples.push(sample);
        }
    }

    /// Counts a changed decision, and returns how many like it there have been.
    fn count_change(&mut self, partner: &PartnerId, effect: Effect, reason: String) -> u64 {
        let mut key = (partner.clone(), effect, reason);
        if self.changes.len() >= MAX_CHANGES && !self.changes.contains_key(&key) {
            key = (partner.clone(), effect, "other reasons".into());
        }
        self.report.changed += 1;

        let count = self.changes.entry(key).or_default();
        *count += 1;
        *count
    }

    fn finish(self) -> Report {
        let change = |((partner, effect, reason), count)| Change { partner, effect, reason, count };
        Report { changes: self.changes.into_iter().map(change).collect(), ..self.report }
    }
}
