//! A partner's CP requests.

use scef_core::cp::provisioning::{self, Outcome, Request, Scope};
use scef_core::cp::{Patterns, Subscription, Whose};
use scef_core::id::{RequestId, ResourceId};
use scef_core::identity::UserId;
use scef_core::mirror::Ticket;
use scef_core::network::{Answer, Failure, PatternRequest, PatternResults, PatternsCancelled};
use scef_core::policy::{Api, Verb};
use scef_core::refusal::Refusal;

use crate::owner::Owner;
use crate::{Caller, Engine, Error, new_request_id};

impl Engine {
    /// Returns the outcome, and the subscription as it then stands, if it does.
    pub async fn provision_patterns(
        &self,
        caller: &Caller,
        request: &Request,
    ) -> Result<(Outcome, Option<Subscription>), Error> {
        let partner = &caller.partner;
        let blank = match (&request.scope, &request.user) {
            (Scope::Create, Some(user)) => {
                self.check_count(caller, Api::Cp).await?;
                self.identify(caller, Verb::Create, user).await?
            }
            // It removes other partners' sets, so it takes as much leave as overriding them would.
            (Scope::DeleteAll, Some(user)) => self.identify(caller, Verb::Update, user).await?,
            _ => self.locate_patterns(caller, request.subscription).await?,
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
                step.close_receipt(outcome.applied == Ok(true));
                Ok(outcome)
            })
            .await?;
        Ok((outcome, patterns.subscription(partner, request.subscription, self.clock().now()).ok()))
    }

    /// Authorizes a request that names a user, and works out whose sets it is about.
    async fn identify(
        &self,
        caller: &Caller,
        verb: Verb,
        user: &UserId,
    ) -> Result<Patterns, Refusal> {
        self.consider(caller, |step| provisioning::authorize(step, &caller.partner, verb, user))
            .await?;
        if !self.settings().resolve_cp_names || matches!(user, UserId::Group(_)) {
            return Ok(Patterns::empty(Whose::Name(user.clone())));
        }
        let subscriber = self
            .0
            .parts
            .network
            .identify(user.clone(), caller.request)
            .await
            .map_err(Refusal::Hss)?;
        Ok(Patterns::empty(Whose::Subscriber(subscriber.imsi)))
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

    pub async fn patterns_cancelled(
        self,
        PatternsCancelled { imsi, names }: PatternsCancelled,
        id: RequestId,
    ) -> Answer<()> {
        let mut keys: Vec<_> = names.iter().cloned().map(Whose::Name).collect();
        let imsi = match (imsi, names.into_iter().next()) {
            (None, Some(name)) if self.settings().resolve_cp_names => {
                self.0.parts.network.identify(name, id).await.ok().map(|it| it.imsi)
            }
            (imsi, _) => imsi,
        };
        keys.extend(imsi.map(Whose::Subscriber));
        for whose in keys {
            let step = self.absorb(Patterns::empty(whose), id, |it, _| provisioning::cancelled(it));
            step.await.ok_or_else(Failure::cannot_store)?;
        }
        Ok(())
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
