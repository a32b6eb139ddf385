//! The procedure of TS 23.682 clause 5.14.1. [`begin`] comes before the PFDF is asked, and
//! [`finish`] after.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use super::catalogue::{Claim, Repair};
use super::event::Event;
use super::report::{Content, FailureCode, Order, Provisioned, Report};
use super::{Application, ApplicationChange, Catalogue, PfdTransaction};
use crate::api::Api;
use crate::id::ResourceId;
use crate::immutable::ImmutableMembers;
use crate::mirror::{PendingUpdate, RemoteState};
use crate::network::{Answer, Failure};
use crate::notification::Callback;
use crate::outbox::Outbox;
use crate::policy::{Operation, PfdChange, PfdOperation, PfdRuling, RequestContext, Verb};
use crate::refusal::Refusal;
use crate::transaction::Transaction;

/// The limits on what one partner may keep, since its whole catalogue is read into memory.
const MAX_APPLICATIONS: usize = 1024;
const MAX_BYTES: usize = 4 << 20;

/// Step 1: the PFD Management Request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// The PFD transaction to create or change.
    pub transaction: ResourceId,
    /// What becomes of the applications that the request does not name.
    pub scope: Scope,
    /// The changes, by external application id.
    pub changes: BTreeMap<String, ApplicationChange>,
    /// The change to how the partner is notified.
    pub callback: CallbackChange,
}

/// How much of a PFD transaction a [`Request`] covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// The request makes a new PFD transaction.
    Create {
        /// The optional features that were negotiated, as a bit mask.
        features: u32,
    },
    /// The applications that the request does not name are removed.
    Replace,
    /// The applications that the request does not name stay.
    Modify,
    /// As [`Scope::Modify`], and the applications that are named must exist.
    Applications,
}

/// What a [`Request`] does to its PFD transaction's callback.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CallbackChange {
    /// The callback stays as it is.
    Keep,
    /// The callback is replaced. With neither a destination nor a WebSocket, notifications stop.
    Set(Callback),
    /// The callback is patched.
    Patch {
        /// The new destination, if the patch has one. An empty one removes the destination.
        destination: Option<String>,
        /// The members that the patch may repeat but not change.
        immutable: ImmutableMembers,
    },
}

/// What [`begin`] has decided.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    /// The request of step 3. If it is empty, the PFDF need not be asked.
    pub orders: Vec<Order>,
    changes: Vec<AcceptedChange>,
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

/// A change to one application that the policies have accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
struct AcceptedChange {
    external_id: String,
    internal_id: String,
    /// The application as it is to be, or `None` if it is removed.
    after: Option<Application>,
}

/// Steps 2 and 3: the policies authorize the request and decide on each application, and the
/// request to the PFDF is drawn up.
pub fn begin(
    catalogue: &mut Catalogue,
    tx: &mut Transaction<'_, Catalogue>,
    request: &Request,
) -> Result<Plan, Refusal> {
    let present = present(catalogue, request)?;
    let context = tx.context(&catalogue.partner);
    authorize(tx, &context, request)?;
    if let CallbackChange::Patch { destination, immutable } = &request.callback {
        let callback = catalogue.transaction(request.transaction)?.callback();
        immutable.check_callback(&callback, destination.as_deref())?;
    }

    let mut changes = Vec::new();
    let mut orders = Vec::new();
    let mut refused = Vec::new();
    let mut ids = IdsInUse::of(catalogue, request);
    for (id, change) in request.all_changes(present) {
        let before = present.get(id);
        match decide(tx, &context, &ids, id, change, before)? {
            Ruling::NothingToDo => {}
            Ruling::Refused(report) => refused.push(report),
            Ruling::Accepted(accepted) => {
                let internal_id = &accepted.internal_id;
                // A difference means something only to a PFDF that is known to hold the original.
                let base = before.filter(|before| {
                    change.is_merge()
                        && before.internal_id == *internal_id
                        && !catalogue.mirror.unconfirmed().contains(internal_id)
                });
                ids.ordered.insert(internal_id.clone());
                orders.push(order(internal_id, base, accepted.after.as_ref()));
                changes.push(accepted);
            }
        }
    }
    if request.sets_any() && changes.iter().all(|change| change.after.is_none()) {
        changes.clear();
        orders.clear();
    }

    check_room(catalogue, &changes)?;
    let ordered = orders.iter().map(|order| order.application.clone()).collect();
    let update = catalogue.mirror.begin(tx, ordered)?;
    Ok(Plan { orders, changes, refused, update })
}

/// Step 2: asks the policies whether the partner may make the request at all.
fn authorize(
    tx: &mut Transaction<'_, Catalogue>,
    context: &RequestContext,
    request: &Request,
) -> Result<(), Refusal> {
    let verb = match request.scope {
        Scope::Create { .. } => Verb::Create,
        _ if request.callback == CallbackChange::Keep && !request.sets_any() => Verb::Delete,
        _ => Verb::Update,
    };
    tx.policy.authorize(context, Operation { api: Api::Pfd, verb, device: None })
}

/// What step 2 decides about one application.
enum Ruling {
    /// The change removes an application that does not exist.
    NothingToDo,
    Refused(Report),
    Accepted(AcceptedChange),
}

/// Step 2: the policies decide on one application's change, and translate its external `id`.
fn decide(
    tx: &mut Transaction<'_, Catalogue>,
    context: &RequestContext,
    ids: &IdsInUse<'_>,
    id: &str,
    change: &ApplicationChange,
    before: Option<&Application>,
) -> Result<Ruling, Refusal> {
    let desired = change.applied(before)?;
    let operation = match (before, &desired) {
        (None, None) => return Ok(Ruling::NothingToDo),
        (None, _) => PfdOperation::Create,
        (_, None) => PfdOperation::Remove,
        _ if change.is_merge() => PfdOperation::PartialUpdate,
        _ => PfdOperation::Update,
    };
    let (pfds, allowed_delay) = desired.unwrap_or_default();

    let question = PfdChange { external_id: id, operation, pfds: &pfds, allowed_delay };
    let internal_id = match tx.policy.pfd(context, question)? {
        PfdRuling::Accept(internal_id) => internal_id,
        PfdRuling::DelayTooShort { minimum } => {
            let report = Report::new(id, FailureCode::ShortDelay);
            return Ok(Ruling::Refused(Report { caching_time: Some(minimum), ..report }));
        }
        PfdRuling::Refuse { .. } => {
            return Ok(Ruling::Refused(Report::new(id, FailureCode::Other)));
        }
    };

    let external_id = id.to_owned();
    if let Some(removed) = before.filter(|_| operation == PfdOperation::Remove) {
        let internal_id = removed.internal_id.clone();
        return Ok(Ruling::Accepted(AcceptedChange { external_id, internal_id, after: None }));
    }
    if ids.is_duplicate(tx, id, &internal_id, before) {
        return Ok(Ruling::Refused(Report::new(id, FailureCode::Duplicated)));
    }
    let after = Application {
        internal_id: internal_id.clone(),
        pfds: Arc::new(pfds).into(),
        allowed_delay,
        caching_time: None,
    };
    Ok(Ruling::Accepted(AcceptedChange { external_id, internal_id, after: Some(after) }))
}

impl Request {
    /// The changes that the request names, and then the removals that its scope implies.
    fn all_changes<'a>(
        &'a self,
        present: &'a BTreeMap<String, Application>,
    ) -> impl Iterator<Item = (&'a String, &'a ApplicationChange)> {
        let omitted = present
            .keys()
            .filter(|id| self.scope == Scope::Replace && !self.changes.contains_key(*id));
        self.changes.iter().chain(omitted.map(|id| (id, &ApplicationChange::Remove)))
    }

    /// Whether the request creates or changes any application, and does not only remove.
    fn sets_any(&self) -> bool {
        self.changes.values().any(|change| *change != ApplicationChange::Remove)
    }
}

/// The applications that the request's PFD transaction has now.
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
struct IdsInUse<'a> {
    /// Those of the request's external ids that some transaction has.
    external: BTreeSet<&'a str>,
    /// From the PFDF's ids to external ones.
    internal: HashMap<&'a str, &'a str>,
    /// The PFDF's ids that the request has used so far.
    ordered: HashSet<String>,
}

impl<'a> IdsInUse<'a> {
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

/// Refuses changes that would take the partner over its limits.
fn check_room(catalogue: &Catalogue, changes: &[AcceptedChange]) -> Result<(), Refusal> {
    let changed: BTreeSet<_> = changes.iter().map(|change| &change.external_id).collect();
    let untouched = catalogue.applications().filter(|(id, _)| !changed.contains(id));
    let all: Vec<_> = untouched
        .map(|(_, application)| application)
        .chain(changes.iter().filter_map(|change| change.after.as_ref()))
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
        allowed_delay: wanted.and_then(|wanted| wanted.allowed_delay),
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
    let in_time = catalogue.mirror.accept_answer(&plan.update);
    let answer = if in_time { answer } else { &Err(Failure::Timeout) };

    let mut reports = plan.refused.clone();
    let mut done = Vec::new();
    for change in &plan.changes {
        match result_for(answer, &change.internal_id) {
            Ok(caching_time) => {
                let mut change = change.clone();
                if let Some(after) = &mut change.after {
                    after.caching_time = caching_time;
                }
                done.push(change);
            }
            Err(report) => {
                reports.push(Report { applications: vec![change.external_id.clone()], ..report });
            }
        }
    }
    let applied = if request.sets_any() {
        done.iter().any(|change| change.after.is_some())
    } else {
        reports.is_empty()
    };

    if in_time {
        let adopted: BTreeSet<_> =
            done.iter().filter(|_| applied).map(|change| &change.internal_id).collect();
        catalogue
            .mirror
            .finish(tx, &plan.update, |id| remote_state(answer, id, adopted.contains(id)));
    }
    if applied {
        store_applications(catalogue, request, done);
        change_callback(catalogue, tx, request);
    }
    Outcome { applied, reports }
}

/// The caching time of an application that the PFDF has stored, or its report.
fn result_for(answer: &Answer<Provisioned>, internal_id: &str) -> Result<Option<Duration>, Report> {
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

/// What the PFDF holds of an application after `answer`. `adopted` says whether our own state has
/// taken on what the PFDF was sent.
fn remote_state(answer: &Answer<Provisioned>, internal_id: &str, adopted: bool) -> RemoteState {
    let is_outright_refusal = |report: Report| {
        matches!(report.code, FailureCode::ResourceLimitation | FailureCode::Other)
    };
    match answer {
        Ok(answer) if adopted && !answer.uncertain => RemoteState::Agreed,
        Ok(_) if result_for(answer, internal_id).is_err_and(is_outright_refusal) => {
            RemoteState::Untouched
        }
        Err(Failure::NoRoute | Failure::Rejected { .. }) => RemoteState::Untouched,
        _ => RemoteState::Unknown,
    }
}

/// Makes the changes that the PFDF has accepted. The PFD transaction is made first, if it is new.
fn store_applications(catalogue: &mut Catalogue, request: &Request, changes: Vec<AcceptedChange>) {
    let id = request.transaction;
    if let Scope::Create { features } = request.scope {
        let created = PfdTransaction { id, features, applications: BTreeMap::new(), outbox: None };
        catalogue.transactions.push(Arc::new(created));
    }
    let Some(transaction) = catalogue.transactions.iter_mut().find(|held| held.id == id) else {
        return;
    };

    let transaction = Arc::make_mut(transaction);
    for AcceptedChange { external_id, after, .. } in changes {
        let before = transaction.applications.remove(&external_id);
        let Some(after) = after else { continue };
        // If the policies translate the id differently than before, the PFDF must drop the old one.
        if let Some(renamed) = before.filter(|before| before.internal_id != after.internal_id) {
            catalogue.mirror.mark_unconfirmed(renamed.internal_id);
        }
        transaction.applications.insert(external_id, after);
    }
}

/// Makes the request's change to how its PFD transaction is notified.
fn change_callback(
    catalogue: &mut Catalogue,
    tx: &mut Transaction<'_, Catalogue>,
    request: &Request,
) {
    let id = request.transaction;
    let partner = catalogue.partner.clone();
    let Some(transaction) = catalogue.transaction_mut(id) else { return };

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
    let outbox = transaction
        .outbox
        .get_or_insert_with(|| Outbox::new(Api::Pfd, id, partner, callback.clone()));
    outbox.redirect(callback);
    if let CallbackChange::Set(_) = request.callback {
        outbox.test(tx);
    }
}

/// Sends the PFDF what we hold of each application that it has not confirmed.
pub(super) fn repair(catalogue: &mut Catalogue, tx: &mut Transaction<'_, Catalogue>) {
    let Some(update) = catalogue.mirror.repair(tx) else { return };
    let held = |id: &str| {
        let mut applications = catalogue.applications().map(|(_, application)| application);
        applications.find(|application| application.internal_id == id)
    };
    let orders = update.keys().map(|id| order(id, None, held(id))).collect();
    tx.act(Repair { orders, update });
}

/// Records the PFDF's answer to a repair. If it refuses a removal outright, there was nothing to
/// remove.
pub fn repaired(
    catalogue: &mut Catalogue,
    tx: &mut Transaction<'_, Catalogue>,
    orders: &[Order],
    update: &PendingUpdate<String>,
    answer: &Answer<Provisioned>,
) {
    if catalogue.mirror.accept_answer(update) {
        let removal = |id: &str| {
            orders.iter().any(|order| order.application == id && order.content == Content::Remove)
        };
        catalogue.mirror.finish(tx, update, |id| {
            match remote_state(answer, id, result_for(answer, id).is_ok()) {
                RemoteState::Untouched if removal(id) && *answer != Err(Failure::NoRoute) => {
                    RemoteState::Agreed
                }
                state => state,
            }
        });
    }
}

/// Passes on the PFDF's later reports that PFDs could not be enforced, under the partner's own ids.
/// The PFDs are still provisioned, so whatever the PFDF's code, this is a partial failure (TS
/// 29.122 clause 4.4.10).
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
            catalogue.mirror.mark_unconfirmed(application.internal_id);
        }
    }
}
