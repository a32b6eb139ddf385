//! A partner's CP requests, and the HSS's word that it has dropped a user's sets.

use scef_core::cp::provisioning::{self, Outcome, Request, Scope};
use scef_core::cp::{Patterns, Subscription, Whose};
use scef_core::id::{RequestId, ResourceId};
use scef_core::identity::UserId;
use scef_core::mirror::Ticket;
use scef_core::network::{Answer, Failure, PatternRequest, PatternResults, PatternsCancelled};
use scef_core::policy::{Api, Verb};
use scef_core::refusal::Refusal;
use scef_store::{Key, StoreError, Table};
use serde::de::IgnoredAny;

use crate::owner::{Owner, pattern_name_prefix};
use crate::{Caller, Engine, Error, new_request_id};

/// Records that a search reads at a time.
const PAGE: usize = 256;

impl Engine {
    /// Returns the outcome, and the subscription as it then stands, if it does.
    pub async fn provision_patterns(
        &self,
        caller: &Caller,
        request: &Request,
    ) -> Result<(Outcome, Option<Subscription>), Error> {
        let partner = &caller.partner;
        let (blank, names) = match (&request.scope, &request.user) {
            (Scope::Create, Some(user)) => {
                self.check_count(caller, Api::Cp).await?;
                self.identify(caller, Verb::Create, user).await?
            }
            // It removes other partners' sets, so it takes as much leave as overriding them would.
            (Scope::DeleteAll, Some(user)) => self.identify(caller, Verb::Update, user).await?,
            _ => (self.locate_patterns(caller, request.subscription).await?, Vec::new()),
        };
        let plan = self
            .serve_when_free(&blank, caller, |it, step| {
                step.open_receipt_for_now()?;
                provisioning::begin(it, step, partner, request)
            })
            .await?;
        let answer = match &plan.order {
            Some(order) => {
                self.0.parts.network.provision_patterns(order.clone(), caller.request).await
            }
            None => Ok(PatternResults::default()),
        };
        let (outcome, patterns) = self
            .serve(blank, caller, |it, step| {
                let outcome = provisioning::finish(it, step, partner, request, &plan, &answer);
                it.learn_names(step, &names);
                step.close_receipt(outcome.applied == Ok(true));
                Ok(outcome)
            })
            .await?;
        Ok((outcome, patterns.subscription(partner, request.subscription, self.clock().now()).ok()))
    }

    /// Authorizes a request that names a user, and works out whose sets it is about. For a
    /// subscriber's, it also gives the names that the HSS has for it.
    async fn identify(
        &self,
        caller: &Caller,
        verb: Verb,
        user: &UserId,
    ) -> Result<(Patterns, Vec<UserId>), Refusal> {
        self.consider(caller, |step| provisioning::authorize(step, &caller.partner, verb, user))
            .await?;
        if !self.settings().resolve_cp_names || matches!(user, UserId::Group(_)) {
            return Ok((Patterns::empty(Whose::Name(user.clone())), Vec::new()));
        }
        let subscriber = self
            .0
            .parts
            .network
            .identify(user.clone(), caller.request)
            .await
            .map_err(Refusal::Hss)?;
        let external_id = subscriber.external_id.map(UserId::External);
        let names = [Some(user.clone()), external_id, subscriber.msisdn.map(UserId::Msisdn)];
        let names = names.into_iter().flatten().collect();
        Ok((Patterns::empty(Whose::Subscriber(subscriber.imsi)), names))
    }

    async fn locate_patterns(&self, caller: &Caller, id: ResourceId) -> Result<Patterns, Error> {
        match self.locate(caller, Api::Cp, id).await? {
            Owner::Patterns(whose) => Ok(Patterns::empty(whose)),
            _ => Err(Refusal::NotFound("CP subscription").into()),
        }
    }

    pub async fn subscription(
        &self,
        caller: &Caller,
        id: ResourceId,
    ) -> Result<Subscription, Error> {
        let patterns = self.read(self.locate_patterns(caller, id).await?).await?;
        let subscription = patterns.subscription(&caller.partner, id, self.clock().now())?;
        self.consider(caller, |step| {
            provisioning::authorize(step, &caller.partner, Verb::Read, &subscription.user)
        })
        .await?;
        Ok(subscription)
    }

    /// Returns once the sets are gone from the disk too.
    pub async fn patterns_cancelled(
        self,
        PatternsCancelled { imsi, names }: PatternsCancelled,
        id: RequestId,
    ) -> Answer<()> {
        let mut keys: Vec<_> = names.iter().cloned().map(Whose::Name).collect();
        let is_group = names.iter().any(|name| matches!(name, UserId::Group(_)));
        match imsi {
            Some(imsi) => keys.push(Whose::Subscriber(imsi)),
            None if self.settings().resolve_cp_names && !is_group => {
                let found = self.subscribers_named(&names, id).await;
                keys.extend(found.map_err(|error| {
                    tracing::error!(%error, "cannot look for the CP sets that the HSS has dropped");
                    Failure::cannot_store()
                })?);
            }
            None => {}
        }
        for whose in keys {
            let step = self.absorb(Patterns::empty(whose), id, |patterns, step| {
                provisioning::cancelled(patterns, step)
            });
            step.await.ok_or_else(Failure::cannot_store)?;
        }
        Ok(())
    }

    /// The subscribers whose sets the HSS means by `names`. Our own records come first, since the HSS
    /// may have deleted the subscriber, or given its name to another.
    async fn subscribers_named(
        &self,
        names: &[UserId],
        id: RequestId,
    ) -> Result<Vec<Whose>, StoreError> {
        let mut found = Vec::new();
        for name in names {
            for (_, owner) in self.store().scan(&pattern_name_prefix(name), None, PAGE).await? {
                found.extend(self.if_named(owner.value, names).await?);
            }
        }
        found.dedup();
        let Some(name) = names.first().filter(|_| found.is_empty()) else { return Ok(found) };
        match self.0.parts.network.identify(name.clone(), id).await {
            Ok(subscriber) => Ok(vec![Whose::Subscriber(subscriber.imsi)]),
            Err(_) => self.search_patterns(names).await,
        }
    }

    /// Reads every subscriber's sets, since no name leads to those that release 1 stored.
    async fn search_patterns(&self, names: &[UserId]) -> Result<Vec<Whose>, StoreError> {
        let table = Key::new(Table::Patterns);
        // One search at a time, however many subscribers the HSS deletes.
        let mut turn = self.0.turns.join(table.clone());
        turn.wait().await;
        let mut found = Vec::new();
        let mut after = None;
        loop {
            let page = self.store().scan::<IgnoredAny>(&table, after.as_ref(), PAGE).await?;
            for owner in page.iter().filter_map(|(key, _)| Owner::from_key(key)) {
                found.extend(self.if_named(owner, names).await?);
            }
            let Some((last, _)) = page.into_iter().nth(PAGE - 1) else { return Ok(found) };
            after = Some(last);
            // The embedded store answers without waiting, and other tasks need this thread.
            tokio::task::yield_now().await;
        }
    }

    /// The subscriber that `owner` stands for, if its sets go by one of `names`.
    async fn if_named(&self, owner: Owner, names: &[UserId]) -> Result<Option<Whose>, StoreError> {
        let Owner::Patterns(whose @ Whose::Subscriber(_)) = owner else { return Ok(None) };
        let patterns = self.read(Patterns::empty(whose)).await?;
        Ok(names.iter().any(|name| patterns.goes_by(name)).then_some(patterns.whose))
    }

    pub(crate) async fn repair_patterns(
        self,
        whose: Whose,
        request: PatternRequest,
        ticket: Ticket<u32>,
    ) {
        let id = new_request_id();
        let answer = self.0.parts.network.provision_patterns(request, id).await;
        tracing::info!(%id, answered = answer.is_ok(), "sent the HSS the CP sets that it may have missed");
        self.absorb(Patterns::empty(whose), id, |it, step| {
            provisioning::repaired(it, step, &ticket, &answer)
        })
        .await;
    }
}
