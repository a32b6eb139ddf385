//! A partner's PFD requests, and the PFDF's later reports.

use std::collections::BTreeSet;

use scef_core::id::RequestId;
use scef_core::identity::PartnerId;
use scef_core::mirror::Ticket;
use scef_core::pfd::Catalogue;
use scef_core::pfd::management::{self, Outcome, Request};
use scef_core::pfd::report::{Order, Provisioned, Report};
use scef_core::policy::Api;
use scef_core::step::Claim;
use scef_store::StoreError;

use crate::owner::{Owner, claim_key};
use crate::{Caller, Engine, Error, new_request_id};

impl Engine {
    /// Returns the outcome, and the partner's PFDs as they then stand.
    pub async fn manage_pfds(
        &self,
        caller: &Caller,
        request: &Request,
    ) -> Result<(Outcome, Catalogue), Error> {
        let blank = Catalogue::empty(caller.partner.clone());
        let plan = self
            .serve_when_free(&blank, caller, |it, step| {
                step.open_receipt_for_now()?;
                management::begin(it, step, request)
            })
            .await?;
        let answer = match plan.orders.is_empty() {
            true => Ok(Provisioned::default()),
            false => self.0.parts.network.provision_pfds(&plan.orders).await,
        };
        self.serve(blank, caller, |it, step| {
            let outcome = management::finish(it, step, request, &plan, &answer);
            step.close_receipt(outcome.applied);
            Ok(outcome)
        })
        .await
    }

    pub async fn pfds(&self, caller: &Caller) -> Result<Catalogue, Error> {
        self.authorize_reading(caller, Api::Pfd).await?;
        Ok(self.read(Catalogue::empty(caller.partner.clone())).await?)
    }

    /// Returns once each report is on disk for the partner whose application it is about.
    pub async fn pfd_failures(&self, reports: &[Report], id: RequestId) -> Result<(), StoreError> {
        let claims: Vec<_> = reports
            .iter()
            .flat_map(|report| &report.applications)
            .map(|application| claim_key(&Claim::Application(application.clone())))
            .collect();
        let mut partners = BTreeSet::new();
        for holder in self.store().get_many::<Owner>(&claims).await?.into_iter().flatten() {
            if let Owner::Catalogue(partner) = holder.value {
                partners.insert(partner);
            }
        }
        let mut steps = Vec::new();
        for partner in partners {
            steps.push(self.absorb(Catalogue::empty(partner), id, |catalogue, step| {
                management::pass_on(catalogue, step, reports)
            }));
        }
        if futures_util::future::join_all(steps).await.iter().any(Option::is_none) {
            return Err(StoreError::Io("a report could not be stored".to_owned()));
        }
        Ok(())
    }

    pub(crate) async fn repair_pfds(
        self,
        partner: PartnerId,
        orders: Vec<Order>,
        ticket: Ticket<String>,
    ) {
        let answer = self.0.parts.network.provision_pfds(&orders).await;
        tracing::info!(%partner, applications = orders.len(), answered = answer.is_ok(), "sent the PFDF what it may have missed");
        self.absorb(Catalogue::empty(partner), new_request_id(), |it, step| {
            management::repaired(it, step, &orders, &ticket, &answer)
        })
        .await;
    }
}
