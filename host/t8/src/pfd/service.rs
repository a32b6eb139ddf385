//! Runs PFD management on the engine: partners' requests, repairs, and the PFDF's later reports.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::Arc;

use futures_util::future::join_all;
use scef_core::api::Api;
use scef_core::claim::Claim as _;
use scef_core::id::{RequestId, ResourceId};
use scef_core::identity::PartnerId;
use scef_core::network::{Failure, FutureAnswer};
use scef_core::pfd::event::Event;
use scef_core::pfd::management::{self, Outcome, Request};
use scef_core::pfd::network::{PfdHandler, PfdNetwork};
use scef_core::pfd::report::{Provisioned, Report};
use scef_core::pfd::{Catalogue, Claim, Repair};
use scef_engine::{Caller, Driver, Engine, Error, Subjects, keys, new_request_id};
use scef_store::{Commit, StoreError, Table};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{bodies, links};

/// The PFD management API on one engine. It is cheap to clone.
#[derive(Clone)]
pub struct Pfd {
    catalogues: Subjects<Catalogues>,
}

/// The driver of partners' catalogues of PFDs.
#[derive(Clone)]
pub(super) struct Catalogues {
    network: Arc<dyn PfdNetwork>,
}

/// Says whose catalogue holds a claim.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Owner {
    Catalogue(PartnerId),
}

impl Driver for Catalogues {
    type Subject = Catalogue;
    type Owner = Owner;

    const TABLE: Table = Table::Catalogue;

    fn name(partner: &PartnerId) -> String {
        partner.to_string()
    }

    fn parse_name(name: &str) -> Option<PartnerId> {
        name.parse().ok()
    }

    fn owner(partner: &PartnerId) -> Owner {
        Owner::Catalogue(partner.clone())
    }

    fn write(_: &PartnerId, write: &Infallible, _: &mut Commit) -> Result<(), StoreError> {
        match *write {}
    }

    fn perform(&self, engine: &Engine, partner: &PartnerId, _: RequestId, repair: Repair) {
        let pfd = Pfd { catalogues: Subjects::new(engine.clone(), self.clone()) };
        engine.spawn_leased(repair.update.lease(), pfd.repair(partner.clone(), repair));
    }

    fn resource_path(partner: &PartnerId, transaction: ResourceId) -> String {
        links::transaction_path(partner, transaction)
    }

    fn notification_body(transaction_url: &str, event: &Event) -> Value {
        bodies::notification(transaction_url, event)
    }
}

impl Pfd {
    pub(crate) fn register(engine: &Engine, network: Arc<dyn PfdNetwork>) -> Self {
        Self { catalogues: engine.register(Catalogues { network }) }
    }

    fn network(&self) -> &dyn PfdNetwork {
        &*self.catalogues.driver().network
    }

    /// Carries out a partner's request. Returns the outcome, and its PFDs as they then stand.
    pub(super) async fn manage(
        &self,
        caller: &Caller,
        request: &Request,
    ) -> Result<(Outcome, Catalogue), Error> {
        let begin = self.catalogues.serve_when_free(&caller.partner, caller, |catalogue, tx| {
            tx.open_temporary_receipt()?;
            management::begin(catalogue, tx, request)
        });
        let plan = begin.await?;

        let answer = if plan.orders.is_empty() {
            Ok(Provisioned::default())
        } else {
            self.network().provision(&plan.orders).await
        };

        let finish = self.catalogues.serve(caller.partner.clone(), caller, |catalogue, tx| {
            let outcome = management::finish(catalogue, tx, request, &plan, &answer);
            tx.close_receipt(outcome.applied);
            Ok(outcome)
        });
        finish.await
    }

    /// All of the caller's PFDs, if the policies let it read them.
    pub(super) async fn catalogue(&self, caller: &Caller) -> Result<Catalogue, Error> {
        self.catalogues.engine().authorize_reading(caller, Api::Pfd).await?;
        Ok(self.catalogues.read(caller.partner.clone()).await?)
    }

    /// Removes all of a partner's PFDs. The PFDF is told by a repair.
    pub(super) async fn withdraw(&self, partner: &PartnerId) -> Result<(), Error> {
        let withdrawal =
            self.catalogues.apply(partner.clone(), new_request_id(), |catalogue, _| {
                management::withdraw(catalogue);
            });
        withdrawal.await
    }

    async fn repair(self, partner: PartnerId, Repair { orders, update }: Repair) {
        let answer = self.network().provision(&orders).await;
        let applications = orders.len();
        let answered = answer.is_ok();
        tracing::info!(%partner, applications, answered, "sent the PFDF what it may have missed");

        let outcome = self.catalogues.apply(partner, new_request_id(), |catalogue, tx| {
            management::repaired(catalogue, tx, &orders, &update, &answer);
        });
        _ = outcome.await;
    }

    /// The partners whose applications the reports are about.
    async fn partners_in(&self, reports: &[Report]) -> Result<BTreeSet<PartnerId>, StoreError> {
        let claims: Vec<_> = reports
            .iter()
            .flat_map(|report| &report.applications)
            .map(|application| keys::claim(&Claim::Application(application.clone()).key()))
            .collect();
        let holders = self.catalogues.engine().store().get_many::<Owner>(&claims).await?;
        let owners = holders.into_iter().flatten().map(|stored| stored.value);
        Ok(owners.map(|Owner::Catalogue(partner)| partner).collect())
    }
}

impl PfdHandler for Pfd {
    fn deployment_failed(&self, reports: Vec<Report>, id: RequestId) -> FutureAnswer<()> {
        let pfd = self.clone();
        Box::pin(async move {
            let partners = pfd.partners_in(&reports).await.map_err(|error| {
                tracing::error!(%error, "cannot find whose applications the PFDF has reported");
                Failure::cannot_store()
            })?;
            let transactions = partners.into_iter().map(|partner| {
                pfd.catalogues.apply(partner, id, |catalogue, tx| {
                    management::notify_failures(catalogue, tx, &reports);
                })
            });
            Ok(join_all(transactions).await.into_iter().collect::<Result<(), _>>()?)
        })
    }
}
