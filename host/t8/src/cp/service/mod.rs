//! Runs CP provisioning on the engine: partners' requests, and repairs.

mod cancellation;

use std::sync::Arc;

use scef_core::api::Api;
use scef_core::cp::messages::PatternResults;
use scef_core::cp::network::CpNetwork;
use scef_core::cp::provisioning::{self, Outcome, Request, Scope};
use scef_core::cp::{PatternName, Patterns, PatternsId, Repair, Subscription};
use scef_core::id::{RequestId, ResourceId};
use scef_core::identity::{PartnerId, UserId};
use scef_core::notification::TestOnly;
use scef_core::policy::Verb;
use scef_core::refusal::Refusal;
use scef_engine::{Caller, Driver, Engine, Error, Listing, Pager, Subjects, new_request_id};
use scef_store::{Commit, Key, StoreError, Table};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::links;

const NO_SUBSCRIPTION: Refusal = Refusal::NotFound("CP subscription");

/// The CP parameter provisioning API on one engine. It is cheap to clone.
#[derive(Clone)]
pub struct Cp {
    pub(super) patterns: Subjects<PatternsDriver>,
}

/// The driver of devices' and groups' CP sets.
#[derive(Clone)]
pub(super) struct PatternsDriver {
    network: Arc<dyn CpNetwork>,
}

/// Says whose CP sets hold a subscription, a claim or a name.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Owner {
    Patterns(PatternsId),
}

impl Owner {
    pub(super) fn id(&self) -> &PatternsId {
        let Self::Patterns(id) = self;
        id
    }
}

/// The prefix of an index whose values are the [`Owner`]s of the CP sets that go by `name`.
pub(super) fn name_index(name: &UserId) -> Key {
    Key::new(Table::Claim).text("pattern-name").text(name.as_str())
}

impl Driver for PatternsDriver {
    type Subject = Patterns;
    type Owner = Owner;

    const TABLE: Table = Table::Patterns;

    fn name(id: &PatternsId) -> String {
        match id {
            PatternsId::Subscriber(imsi) => format!("imsi:{imsi}"),
            PatternsId::Name(UserId::Group(group)) => format!("group:{group}"),
            PatternsId::Name(name) => format!("name:{name}"),
        }
    }

    fn parse_name(name: &str) -> Option<PatternsId> {
        Some(match name.split_once(':')? {
            ("imsi", imsi) => PatternsId::Subscriber(imsi.parse().ok()?),
            ("group", group) => PatternsId::Name(UserId::Group(group.parse().ok()?)),
            (_, name) => PatternsId::Name(name.parse().ok()?),
        })
    }

    fn owner(id: &PatternsId) -> Owner {
        Owner::Patterns(id.clone())
    }

    fn write(id: &PatternsId, write: &PatternName, commit: &mut Commit) -> Result<(), StoreError> {
        let key = name_index(&write.name).owner(&Self::key(id));
        commit.set(key, write.listed.then(|| Self::owner(id)).as_ref())
    }

    fn perform(&self, engine: &Engine, id: &PatternsId, _: RequestId, repair: Repair) {
        let cp = Cp { patterns: Subjects::new(engine.clone(), self.clone()) };
        engine.spawn_leased(repair.update.lease(), cp.repair(id.clone(), repair));
    }

    fn resource_path(partner: &PartnerId, subscription: ResourceId) -> String {
        links::subscription_path(partner, subscription)
    }

    fn notification_body(subscription_url: &str, TestOnly::Test: &TestOnly) -> Value {
        json!({"subscription": subscription_url})
    }
}

impl Cp {
    pub(crate) fn register(engine: &Engine, network: Arc<dyn CpNetwork>) -> Self {
        Self { patterns: engine.register(PatternsDriver { network }) }
    }

    pub(super) fn engine(&self) -> &Engine {
        self.patterns.engine()
    }

    pub(super) fn network(&self) -> &dyn CpNetwork {
        &*self.patterns.driver().network
    }

    /// Carries out a partner's request. Returns the outcome, and the subscription if it then exists.
    pub(super) async fn provision(
        &self,
        caller: &Caller,
        request: &Request,
    ) -> Result<(Outcome, Option<Subscription>), Error> {
        let partner = &caller.partner;
        let (id, names) = match (&request.scope, &request.user) {
            (Scope::Create, Some(user)) => {
                self.engine().check_resource_count(caller, Api::Cp).await?;
                self.identify(caller, Verb::Create, user).await?
            }
            // It removes other partners' sets, so it needs the same right as overriding them would.
            (Scope::DeleteAll, Some(user)) => self.identify(caller, Verb::Update, user).await?,
            _ => {
                let id = self.locate(partner, request.subscription).await?;
                (id.ok_or(NO_SUBSCRIPTION)?, Vec::new())
            }
        };

        let begin = self.patterns.serve_when_free(&id, caller, |patterns, tx| {
            tx.open_temporary_receipt()?;
            provisioning::begin(patterns, tx, partner, request, &names)
        });
        let plan = begin.await?;

        let answer = match &plan.order {
            Some(order) => self.network().provision(order.clone(), caller.request).await,
            None => Ok(PatternResults::default()),
        };

        let finish = self.patterns.serve(id, caller, |patterns, tx| {
            let outcome = provisioning::finish(patterns, tx, partner, request, &plan, &answer);
            patterns.learn_names(tx, &names);
            tx.close_receipt(outcome.applied == Ok(true));
            Ok(outcome)
        });
        let (outcome, patterns) = finish.await?;
        let now = self.engine().clock().now();
        Ok((outcome, patterns.subscription(partner, request.subscription, now).ok()))
    }

    /// Authorizes a request that names a user, and works out whose sets it is about. If they are a
    /// subscriber's, it also returns the names that the HSS has for that subscriber.
    async fn identify(
        &self,
        caller: &Caller,
        verb: Verb,
        user: &UserId,
    ) -> Result<(PatternsId, Vec<UserId>), Refusal> {
        self.authorize(caller, verb, user, &[]).await?;
        if !self.engine().settings().resolve_cp_names || matches!(user, UserId::Group(_)) {
            return Ok((PatternsId::Name(user.clone()), Vec::new()));
        }

        let answer = self.network().identify(user.clone(), caller.request).await;
        let subscriber = answer.map_err(Refusal::Hss)?;
        let names = Vec::from_iter(subscriber.names().chain([user.clone()]));
        if names.iter().any(|name| name != user) {
            self.authorize(caller, verb, user, &names).await?;
        }
        Ok((PatternsId::Subscriber(subscriber.imsi), names))
    }

    async fn authorize(
        &self,
        caller: &Caller,
        verb: Verb,
        user: &UserId,
        names: &[UserId],
    ) -> Result<(), Refusal> {
        let partner = &caller.partner;
        self.patterns
            .ask_policies(caller, |tx| provisioning::authorize(tx, partner, verb, user, names))
            .await
    }

    /// Whose sets a partner's subscription is among, if there is such a subscription.
    pub(super) async fn locate(
        &self,
        partner: &PartnerId,
        subscription: ResourceId,
    ) -> Result<Option<PatternsId>, StoreError> {
        let owner = self.engine().locate(Api::Cp, partner, subscription).await?;
        Ok(owner.map(|Owner::Patterns(id)| id))
    }

    /// One of the caller's subscriptions, if the policies let it read that.
    pub(super) async fn subscription(
        &self,
        caller: &Caller,
        id: ResourceId,
    ) -> Result<Subscription, Error> {
        let owner = self.locate(&caller.partner, id).await?.ok_or(NO_SUBSCRIPTION)?;
        let patterns = self.patterns.read(owner).await?;
        let subscription =
            patterns.subscription(&caller.partner, id, self.engine().clock().now())?;
        self.authorize(caller, Verb::Read, &subscription.user, &patterns.names()).await?;
        Ok(subscription)
    }

    /// The next page of a partner's subscriptions. It may be empty without being the last.
    pub(super) async fn next_page(
        &self,
        pager: &mut Pager,
    ) -> Result<Vec<Subscription>, StoreError> {
        let candidates = pager.candidates::<Owner>(self.engine()).await?;
        let ids: Vec<_> = candidates.iter().map(|listing| listing.owner.id()).collect();
        let subjects = self.patterns.read_many(ids).await?;

        let partner = pager.partner().clone();
        let now = self.engine().clock().now();
        let mut subscriptions = Vec::new();
        pager.fill(&candidates, |Listing { resource, owner }| {
            let patterns = subjects.get(&PatternsDriver::key(owner.id()));
            let found = patterns.and_then(|all| all.subscription(&partner, *resource, now).ok());
            let sets = found.as_ref().map_or(0, |subscription| subscription.sets.len());
            subscriptions.extend(found);
            sets
        });
        Ok(subscriptions)
    }

    /// Deletes all of a partner's subscriptions. The HSS is told by repairs.
    pub(super) async fn withdraw(&self, partner: &PartnerId) -> Result<(), Error> {
        let withdraw = |Listing { resource, owner: Owner::Patterns(id) }| {
            self.patterns.apply(id, new_request_id(), move |patterns, _| {
                provisioning::withdraw(patterns, resource);
            })
        };
        self.engine().for_each_listing(Api::Cp, partner, withdraw).await
    }

    async fn repair(self, patterns: PatternsId, Repair { request, update }: Repair) {
        let id = new_request_id();
        let answer = self.network().provision(request, id).await;
        let answered = answer.is_ok();
        tracing::info!(%id, answered, "sent the HSS the CP sets that it may have missed");

        let outcome = self.patterns.apply(patterns, id, |patterns, tx| {
            provisioning::repaired(patterns, tx, &update, &answer);
        });
        _ = outcome.await;
    }
}
