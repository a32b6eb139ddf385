//! The procedure of TS 23.682 clause 5.14.1. [`begin`] comes before the PFDF is asked, and
//! [`finish`] after.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::report::{Content, FailureCode, Order, Provisioned, Report};
use super::{Application, ApplicationChange, Catalogue, PfdTransaction};
use crate::api::Api;
use crate::id::ResourceId;
use crate::immutable::ImmutableMembers;
use crate::mirror::{PendingUpdate, RemoteState};
use crate::network::{Answer, Failure};
use crate::notification::Callback;
use crate::outbox::Outbox;
use crate::pfd::catalogue::{Claim, Repair};
use crate::pfd::event::Event;
use crate::policy::{Operation, PfdChange, PfdOperation, PfdRuling, Verb};
use crate::refusal::Refusal;
use crate::transaction::Transaction;

/// What one partner may keep, since a store transaction holds it all in memory.
const MAX_APPLICATIONS: usize = 1024;
const MAX_BYTES: usize = 4 << 20;

/// Step 1: the PFD Management Request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub transaction: ResourceId,
    pub scope: Scope,
    /// By external application id.
    pub changes: BTreeMap<String, ApplicationChange>,
    pub callback: CallbackChange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// A new transaction.
    Create { features: u32 },
    /// The transaction's other applications are removed.
    Replace,
    /// Its other applications stay.
    Modify,
    /// Likewise, and those that are named must exist.
    Applications,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CallbackChange {
    Keep,
    /// With neither a destination nor a WebSocket, the partner is notified no more.
    Set(Callback),
    /// From a patch, in which an empty destination removes it.
    Patch {
        destination: Option<String>,
        immutable: ImmutableMembers,
    },
}

/// What [`begin`] has decided.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    /// Step 3. If there are none, the PFDF need not be asked.
    pub orders: Vec<Order>,
    /// By external id, with the PFDF's id; `None` removes the application.
    changes: Vec<(String, String, Option<Application>)>,
    refused: Vec<Report>,
    update: PendingUpdate<String>,
}

/// Step 6: the PFD Management Response.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// Whether anything was done.
    pub applied: bool,
    /// The applications that failed, by their external ids.
    pub reports: Vec<Report>,
}

/// Step 2: the policies authorize the request, and judge and translate each application.
pub fn begin(
    catalogue: &mut Catalogue,
    tx: &mut Transaction<'_, Catalogue>,
    request: &Request,
) -> Result<Plan, Refusal> {
    let present = present(catalogue, request)?;
    let wishes = &request.changes;
    let verb = match request.scope {
        Scope::Create { .. } => Verb::Create,
        _ if request.callback == CallbackChange::Keep && !request.sets_any() => Verb::Delete,
        _ => Verb::Update,
    };
    let context = tx.context(&catalogue.partner);
    tx.policy.authorize(&context, Operation { api: Api::Pfd, verb, device: None })?;
    if let CallbackChange::Patch { destination, immutable } = &request.callback {
        let callback = catalogue.transaction(request.transaction)?.callback();
        immutable.check_callback(&callback, destination.as_deref())?;
    }

    let dropped =
        present.keys().filter(|id| request.scope == Scope::Replace && !wishes.contains_key(*id));
    let (mut changes, mut orders, mut refused) = (Vec::new(), Vec::<Order>::new(), Vec::new());
    let mut names = Names::of(catalogue, request);
    for (id, wish) in wishes.iter().chain(dropped.map(|id| (id, &ApplicationChange::Remove))) {
        let before = present.get(id);
        let (after, partial) =
            (wish.applied(before)?, matches!(wish, ApplicationChange::Set { merge: true, .. }));
        let operation = match (before, &after) {
            (None, None) => continue,
            (None, _) => PfdOperation::Create,
            (_, None) => PfdOperation::Remove,
            _ if partial => PfdOperation::PartialUpdate,
            _ => PfdOperation::Update,
        };
        let (pfds, allowed_delay) = after.unwrap_or_default();
        let ruling = tx
            .policy
            .pfd(&context, PfdChange { external_id: id, operation, pfds: &pfds, allowed_delay })?;
        let internal_id = match (ruling, before) {
            (PfdRuling::Accept(_), Some(before)) if operation == PfdOperation::Remove => {
                Ok(before.internal_id.clone())
            }
            (PfdRuling::Accept(internal), _) if names.is_duplicate(tx, id, &internal, before) => {
                Err(Report::new(id, FailureCode::Duplicated))
            }
            (PfdRuling::Accept(internal), _) => Ok(internal),
            (PfdRuling::DelayTooShort { minimum }, _) => Err(Report {
                caching_time: Some(minimum),
                ..Report::new(id, FailureCode::ShortDelay)
            }),
            (PfdRuling::Refuse { .. }, _) => Err(Report::new(id, FailureCode::Other)),
        };
        match internal_id {
            Err(report) => refused.push(report),
            Ok(internal_id) => {
                let after = Application {
                    internal_id: internal_id.clone(),
                    pfds: Arc::new(pfds).into(),
                    allowed_delay,
                    caching_time: None,
                };
                let after = Some(after).filter(|_| operation != PfdOperation::Remove);
                // A difference means something only to a PFDF that is known to hold the original.
                let base = before.filter(|it| {
                    partial
                        && it.internal_id == internal_id
                        && !catalogue.mirror.doubtful().contains(&internal_id)
                });
                names.ordered.insert(internal_id.clone());
                orders.push(order(&internal_id, base, after.as_ref()));
                changes.push((id.clone(), internal_id, after));
            }
        }
    }
    if request.sets_any() && changes.iter().all(|(.., after)| after.is_none()) {
        (changes, orders) = Default::default();
    }
    check_room(catalogue, &changes)?;
    let update = catalogue
        .mirror
        .begin(tx, orders.iter().map(|order| order.application.clone()).collect())?;
    Ok(Plan { orders, changes, refused, update })
}

impl Request {
    fn sets_any(&self) -> bool {
        self.changes.values().any(|wish| *wish != ApplicationChange::Remove)
    }
}

/// The applications that the request's transaction has now.
fn present<'a>(
    catalogue: &'a Catalogue,
    request: &Request,
) -> Result<&'a BTreeMap<String, Application>, Refusal> {
    static NONE: BTreeMap<String, Application> = BTreeMap::new();
    if let Scope::Create { .. } = request.scope {
        return Ok(&NONE);
    }
    let present = &catalogue.transaction(request.transaction)?.applications;
    if request.scope == Scope::Applications
        && request.changes.keys().any(|id| !present.contains_key(id))
    {
        return Err(Refusal::NotFound("application in this transaction"));
    }
    Ok(present)
}

/// The ids that are in use, gathered once for all the applications of a request.
struct Names<'a> {
    /// Those of the request's external ids that some transaction has.
    external: BTreeSet<&'a str>,
    /// From the PFDF's ids to external ones.
    internal: HashMap<&'a str, &'a str>,
    /// The PFDF's ids that the request has used so far.
    ordered: HashSet<String>,
}

impl<'a> Names<'a> {
    fn of(catalogue: &'a Catalogue, request: &Request) -> Self {
        let external = catalogue.applications().map(|(id, _)| id.as_str());
        let mut internal = HashMap::with_capacity(catalogue.claims.len());
        for (id, application) in catalogue.applications() {
            internal.insert(application.internal_id.as_str(), id.as_str());
        }
        Self {
            external: external.filter(|id| request.changes.contains_key(*id)).collect(),
            internal,
            ordered: HashSet::new(),
        }
    }

    /// Whether another transaction has the external id, or anything else has the PFDF's.
    fn is_duplicate(
        &self,
        tx: &Transaction<'_, Catalogue>,
        id: &str,
        internal: &str,
        before: Option<&Application>,
    ) -> bool {
        (before.is_none() && self.external.contains(id))
            || self.internal.get(internal).is_some_and(|holder| *holder != id)
            || self.ordered.contains(internal)
            || tx.is_taken(&Claim::Application(internal.to_owned()))
    }
}

fn check_room(
    catalogue: &Catalogue,
    changes: &[(String, String, Option<Application>)],
) -> Result<(), Refusal> {
    let changed: BTreeSet<_> = changes.iter().map(|(id, ..)| id).collect();
    let untouched = catalogue.applications().filter(|(id, _)| !changed.contains(id));
    let all: Vec<_> = untouched
        .map(|(_, it)| it)
        .chain(changes.iter().filter_map(|(.., it)| it.as_ref()))
        .collect();
    if all.len() > MAX_APPLICATIONS {
        return Err(Refusal::Full { what: "applications", limit: MAX_APPLICATIONS });
    }
    if all.iter().map(|application| application.pfds.size()).sum::<usize>() > MAX_BYTES {
        return Err(Refusal::Full { what: "bytes of PFDs", limit: MAX_BYTES });
    }
    Ok(())
}

/// Step 3: how to bring the PFDF from `base`, if it is known, to `wanted`.
fn order(internal_id: &str, base: Option<&Application>, wanted: Option<&Application>) -> Order {
    let content = match (base, wanted) {
        (_, None) => Content::Remove,
        (Some(base), Some(wanted)) if base.pfds != wanted.pfds => {
            let mut old: BTreeMap<_, _> = base.pfds.iter().map(|pfd| (&pfd.id, pfd)).collect();
            let changed = wanted.pfds.iter().filter(|new| old.remove(&new.id) != Some(*new));
            let changed = changed.cloned().collect();
            Content::Partial { changed, removed: old.into_keys().cloned().collect() }
        }
        (_, Some(wanted)) => Content::Full(wanted.pfds.to_vec()),
    };
    Order {
        application: internal_id.to_owned(),
        allowed_delay: wanted.and_then(|it| it.allowed_delay),
        content,
    }
}

/// Steps 5 and 6. A request that was to set something and set nothing removes nothing either.
pub fn finish(
    catalogue: &mut Catalogue,
    tx: &mut Transaction<'_, Catalogue>,
    request: &Request,
    plan: &Plan,
    answer: &Answer<Provisioned>,
) -> Outcome {
    let in_time = catalogue.mirror.in_time(&plan.update);
    let answer = if in_time { answer } else { &Err(Failure::Timeout) };
    let (mut reports, mut done) = (plan.refused.clone(), Vec::new());
    for (id, internal_id, after) in &plan.changes {
        match verdict(answer, internal_id) {
            Ok(caching_time) => done.push((
                id,
                internal_id,
                after.clone().map(|it| Application { caching_time, ..it }),
            )),
            Err(report) => reports.push(Report { applications: vec![id.clone()], ..report }),
        }
    }
    let applied = match request.sets_any() {
        true => done.iter().any(|(.., after)| after.is_some()),
        false => reports.is_empty(),
    };
    if in_time {
        let agreed: BTreeSet<_> =
            done.iter().filter(|_| applied).map(|(_, internal_id, _)| *internal_id).collect();
        catalogue.mirror.finish(tx, &plan.update, |id| knowledge(answer, id, agreed.contains(id)));
    }
    if applied {
        apply(catalogue, tx, request, done.into_iter().map(|(id, _, after)| (id, after)));
    }
    Outcome { applied, reports }
}

/// The caching time of an application that the PFDF has stored, or its report.
fn verdict(
    answer: &Answer<Provisioned>,
    internal_id: &str,
) -> Result<Option<std::time::Duration>, Report> {
    let answer = answer.as_ref().map_err(|_| Report::new(internal_id, FailureCode::Malfunction))?;
    match answer
        .reports
        .iter()
        .find(|report| report.applications.iter().any(|id| id == internal_id))
    {
        None => Ok(None),
        Some(report) if report.code == FailureCode::ShortDelay && !answer.uncertain => {
            Ok(report.caching_time)
        }
        Some(report) => Err(report.clone()),
    }
}

/// `adopted` says whether our state now has what the PFDF was sent.
fn knowledge(answer: &Answer<Provisioned>, internal_id: &str, adopted: bool) -> RemoteState {
    match answer {
        Ok(answer) if adopted && !answer.uncertain => RemoteState::Agreed,
        Ok(_)
            if verdict(answer, internal_id).is_err_and(|it| {
                matches!(it.code, FailureCode::ResourceLimitation | FailureCode::Other)
            }) =>
        {
            RemoteState::Untouched
        }
        Err(Failure::NoRoute | Failure::Rejected { .. }) => RemoteState::Untouched,
        _ => RemoteState::Unknown,
    }
}

fn apply<'a>(
    catalogue: &mut Catalogue,
    tx: &mut Transaction<'_, Catalogue>,
    request: &Request,
    changes: impl Iterator<Item = (&'a String, Option<Application>)>,
) {
    let id = request.transaction;
    if let Scope::Create { features } = request.scope {
        catalogue.transactions.push(Arc::new(PfdTransaction {
            id,
            features,
            applications: BTreeMap::new(),
            outbox: None,
        }));
    }
    let Some(transaction) = catalogue.transactions.iter_mut().find(|it| it.id == id) else {
        return;
    };
    let transaction = Arc::make_mut(transaction);
    for (external_id, after) in changes {
        let before = transaction.applications.remove(external_id);
        let Some(after) = after else { continue };
        // The policies now translate it otherwise, so the old name must go from the PFDF.
        if let Some(renamed) = before.filter(|before| before.internal_id != after.internal_id) {
            catalogue.mirror.doubt(renamed.internal_id);
        }
        transaction.applications.insert(external_id.clone(), after);
    }
    let present = transaction.callback();
    let callback = match request.callback.clone() {
        CallbackChange::Keep | CallbackChange::Patch { destination: None, .. } => return,
        CallbackChange::Set(callback) => callback,
        CallbackChange::Patch { destination: Some(destination), .. } => {
            let test = present.test && (present.websocket || !destination.is_empty());
            Callback { destination, test, ..present }
        }
    };
    // An outbox stays once it is there, so that no notification's id is ever used again.
    if transaction.outbox.is_none() && callback == Callback::default() {
        return;
    }
    let outbox = transaction.outbox.get_or_insert_with(|| {
        Outbox::new(Api::Pfd, id, catalogue.partner.clone(), callback.clone())
    });
    outbox.redirect(callback);
    if let CallbackChange::Set(_) = request.callback {
        outbox.test(tx);
    }
}

/// Sends the PFDF what we hold of each application that is in doubt.
pub(super) fn repair(catalogue: &mut Catalogue, tx: &mut Transaction<'_, Catalogue>) {
    let Some(update) = catalogue.mirror.repair(tx) else { return };
    let held =
        |id: &str| catalogue.applications().map(|(_, it)| it).find(|it| it.internal_id == id);
    let orders = update.keys().map(|id| order(id, None, held(id))).collect();
    tx.act(Repair { orders, update });
}

/// The PFDF's answer to a repair. If it refuses a removal outright, there was nothing to remove.
pub fn repaired(
    catalogue: &mut Catalogue,
    tx: &mut Transaction<'_, Catalogue>,
    orders: &[Order],
    update: &PendingUpdate<String>,
    answer: &Answer<Provisioned>,
) {
    if catalogue.mirror.in_time(update) {
        let removal = |id: &str| {
            orders.iter().any(|order| order.application == id && order.content == Content::Remove)
        };
        catalogue.mirror.finish(tx, update, |id| {
            match knowledge(answer, id, verdict(answer, id).is_ok()) {
                RemoteState::Untouched if removal(id) && *answer != Err(Failure::NoRoute) => {
                    RemoteState::Agreed
                }
                known => known,
            }
        });
    }
}

/// The PFDF's later word that PFDs could not be enforced, passed on under the partner's own ids.
/// They are still provisioned, so whatever the PFDF's code, it is a partial failure (TS 29.122
/// clause 4.4.10).
pub fn notify_failures(
    catalogue: &mut Catalogue,
    tx: &mut Transaction<'_, Catalogue>,
    reports: &[Report],
) {
    let mut holders = HashMap::new();
    for transaction in catalogue.transactions().filter(|transaction| transaction.is_notified()) {
        for (id, application) in &transaction.applications {
            holders.insert(&application.internal_id, (transaction.id, id));
        }
    }
    let mut translated = BTreeMap::<ResourceId, Vec<Report>>::new();
    for report in reports {
        let mut named = BTreeMap::<ResourceId, BTreeSet<&String>>::new();
        for (transaction, id) in report.applications.iter().filter_map(|id| holders.get(id)) {
            named.entry(*transaction).or_default().insert(*id);
        }
        for (transaction, ids) in named {
            let applications = ids.into_iter().cloned().collect();
            let code = FailureCode::PartialFailure;
            let report = Report { applications, code, area: report.area.clone(), ..*report };
            translated.entry(transaction).or_default().push(report);
        }
    }
    for transaction in &mut catalogue.transactions {
        if let Some(reports) = translated.remove(&transaction.id)
            && let Some(outbox) = &mut Arc::make_mut(transaction).outbox
        {
            outbox.push_if_room(tx, Event::PfdFailures(reports));
        }
    }
}

/// Removes everything, for an operator who is removing the partner. The PFDF is told by repairs.
pub fn withdraw(catalogue: &mut Catalogue) {
    for transaction in catalogue.transactions.iter_mut().map(Arc::make_mut) {
        for application in std::mem::take(&mut transaction.applications).into_values() {
            catalogue.mirror.doubt(application.internal_id);
        }
    }
}
