//! Putting recorded questions to other rules, to see what would have changed.
//!
//! Each goes to the revisions and the SLA that it first went to, but for what the operator swaps
//! in. Two sets of meters run side by side from empty, on the recorded answers and on the new ones.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use scef_core::identity::{PartnerId, PolicyName};
use scef_core::meter::{Account, Charge, Exceeded, Kind, Usage};
use scef_core::time::{Timestamp, format_duration};
use scef_policy::{Answer, Chain, Disagreement, Document, LoadedPolicy, Question, Session};
use serde::Serialize;
use tokio::runtime::Handle;

use super::entry::InChain;
use super::{Entry, lines};
use crate::{ControlError, Registry, blocking};

const SAMPLES: usize = 20;

/// A policy can make up any number of reasons.
const REASONS: usize = 1000;

/// Recorded revisions that are kept ready.
const LINKS: usize = 512;

#[derive(Default)]
pub struct Replay {
    /// With the policy to go in front of.
    pub candidate: Option<(Arc<LoadedPolicy>, Option<PolicyName>)>,
    pub slas: BTreeMap<PartnerId, Document>,
    pub partner: Option<PartnerId>,
    /// Earlier decisions only fill the meters.
    pub since: Timestamp,
}

#[derive(Default, Serialize)]
pub struct Report {
    pub decisions: u64,
    pub changed: u64,
    pub changes: Vec<Change>,
    pub samples: Vec<Disagreement>,
}

#[derive(Serialize)]
pub struct Change {
    partner: PartnerId,
    effect: Effect,
    reason: String,
    count: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
enum Effect {
    Refused,
    Allowed,
    /// The answer differs, and the request fares the same.
    Altered,
}

impl Registry {
    pub async fn replay(self: &Arc<Self>, replay: Replay) -> Result<Report, ControlError> {
        let busy = |_| ControlError::Conflict("another replay is running".into());
        let turn = self.decisions.replaying.clone().try_lock_owned().map_err(busy)?;
        self.flush_decisions().await;
        let (registry, runtime) = (self.clone(), Handle::current());
        let play = move || {
            let _turn = turn;
            check(&registry, &replay)?;
            let mut run = Run::default();
            let text = replay.partner.as_ref().map_or("", PartnerId::as_str);
            let volumes = &registry.decisions.volumes;
            for number in volumes.numbers()? {
                for (entry, sla) in lines::read(volumes.open(number)?, text) {
                    if replay.partner.as_ref().is_none_or(|partner| *partner == entry.partner) {
                        let chain = run.chain(&registry, &runtime, &replay, &entry)?;
                        let sla = replay.slas.get(&entry.partner).cloned().unwrap_or(sla);
                        run.play(entry, chain, sla, replay.since);
                    }
                }
            }
            Ok(run.finish())
        };
        blocking(|| scef_policy::threads::at_low_priority("replay", play)).await??
    }
}

/// What could not go live is refused, and not reported as a flood of faults.
fn check(
    registry: &Registry,
    Replay { candidate, slas, partner, .. }: &Replay,
) -> Result<(), ControlError> {
    registry.check_known("slas", slas.keys())?;
    registry.check_known("partner", partner)?;
    let mut chain = Chain::new(0, registry.chain().policies.clone(), None);
    if let Some((link, before)) = candidate {
        if before.as_ref().is_some_and(|name| chain.get(name).is_none()) {
            return Err(ControlError::Invalid {
                field: "before",
                reason: "names no other policy".into(),
            });
        }
        link.check().map_err(|rejection| ControlError::Rejected { partner: None, rejection })?;
        chain = chain.with(link.clone(), before.as_ref());
    }
    registry.partners().iter().try_for_each(|partner| {
        let rejected =
            |rejection| ControlError::Rejected { partner: Some(partner.id.clone()), rejection };
        let candidate =
            candidate.iter().map(|(link, _)| link).find(|it| it.revision.spec.covers(&partner.id));
        match slas.get(&partner.id) {
            Some(edited) => chain.check_sla(&partner.id, edited).map_err(rejected),
            None => candidate.map_or(Ok(()), |link| link.check_sla(&partner.sla)).map_err(rejected),
        }
    })
}

#[derive(Default)]
struct Run {
    links: HashMap<InChain, Arc<LoadedPolicy>>,
    /// As recorded, and as replayed.
    meters: [Meters; 2],
    /// The last request that only the replay denied. Its other questions would not have been asked.
    cut_short: Option<String>,
    changes: BTreeMap<(PartnerId, Effect, String), u64>,
    report: Report,
}

impl Run {
    fn chain(
        &mut self,
        registry: &Registry,
        runtime: &Handle,
        replay: &Replay,
        entry: &Entry,
    ) -> Result<Chain, ControlError> {
        if self.links.len() > LINKS {
            self.links.clear();
        }
        let mut links = Vec::new();
        for id @ InChain { policy: name, revision: number } in &entry.chain {
            links.push(match (self.links.get(id), &replay.candidate) {
                (_, Some((link, _))) if link.revision.name == *name => link.clone(),
                (Some(link), _) => link.clone(),
                (None, _) => {
                    let link = runtime.block_on(async {
                        registry.link(registry.revision(name, *number).await?).await
                    })?;
                    self.links.entry(id.clone()).or_insert(link).clone()
                }
            });
        }
        let chain = Chain::new(0, links, None);
        Ok(match &replay.candidate {
            Some((link, before)) => chain.with(link.clone(), before.as_ref()),
            None => chain,
        })
    }

    fn play(&mut self, entry: Entry, chain: Chain, sla: Document, since: Timestamp) {
        let [recorded, replayed] = &mut self.meters;
        let was = recorded.refusal(&entry, &entry.answer);
        let counted = entry.at >= since;
        self.report.decisions += u64::from(counted);
        // A group's members share their request's id, and each is authorized apart.
        let authorizing = matches!(entry.question, Question::Authorize { .. });
        self.cut_short.take_if(|id| authorizing && *id == entry.id);
        if self.cut_short.as_ref() == Some(&entry.id) {
            return;
        }
        let (case, mut session) =
            (entry.case(), Session::new(Arc::new(chain), entry.partner.clone(), sla).not_live());
        let answer = entry.question.answer(&mut session, &case);
        let (effect, reason) = match (was, replayed.refusal(&entry, &answer)) {
            (None, Some(reason)) => (Effect::Refused, reason),
            (Some(reason), None) => (Effect::Allowed, reason),
            _ if answer == entry.answer => return,
            _ => (Effect::Altered, entry.question.name().to_owned()),
        };
        if effect == Effect::Refused && authorizing {
            self.cut_short = Some(entry.id);
        }
        if !counted {
            return;
        }
        let mut key = (entry.partner.clone(), effect, reason);
        if self.changes.len() >= REASONS && !self.changes.contains_key(&key) {
            key.2 = "other reasons".into();
        }
        let count = self.changes.entry(key).or_default();
        *count += 1;
        self.report.changed += 1;
        if *count == 1 && self.report.samples.len() < SAMPLES {
            let answers = [entry.answer, answer];
            self.report.samples.push(Disagreement::new(
                case.request,
                entry.at,
                entry.partner,
                entry.question,
                answers,
            ));
        }
    }

    fn finish(self) -> Report {
        let change = |((partner, effect, reason), count)| Change { partner, effect, reason, count };
        Report { changes: self.changes.into_iter().map(change).collect(), ..self.report }
    }
}

#[derive(Default)]
struct Meters(BTreeMap<Account, Usage>);

impl Meters {
    /// Why `answer` refuses the request, if it does. A packet that passes is charged.
    fn refusal(&mut self, entry: &Entry, answer: &Answer) -> Option<String> {
        let (Answer::Meters(meters), Question::Meters { size, .. }, Some(subscriber)) =
            (answer, &entry.question, &entry.subscriber)
        else {
            return answer.refusal().map(str::to_owned);
        };
        let charges =
            Charge::for_packet(meters.clone(), &entry.partner, subscriber, *size, entry.at);
        let (mut charged, mut full) = (Vec::new(), Vec::new());
        for charge in charges {
            let mut usage = self.0.get(&charge.entry.account).cloned().unwrap_or_default();
            full.extend(usage.charge(&charge).err().map(|exceeded| *exceeded));
            charged.push((charge.entry.account, usage));
        }
        let Some(Exceeded { charge, .. }) = full.into_iter().max_by_key(Exceeded::severity) else {
            self.0.extend(charged);
            return None;
        };
        let Account { unit, window, .. } = charge.entry.account;
        let kind = if charge.kind == Kind::Quota { "quota" } else { "rate" };
        Some(format!("{kind} of {} {unit} in {}", charge.limit, format_duration(window)))
    }
}
