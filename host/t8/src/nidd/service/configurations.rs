//! Creating, reading, changing and deleting NIDD configurations.

use scef_core::api::Api;
use scef_core::id::ResourceId;
use scef_core::identity::{PartnerId, UserId};
use scef_core::network::{DeliveryStatus, Failure, Subscriber};
use scef_core::nidd::configuration::{
    self, Configuration, ConfigurationHolder, HssGrant, Patch, Request,
};
use scef_core::nidd::group::{self, Group};
use scef_core::nidd::messages::{Grant, Grantee};
use scef_core::nidd::mobile_terminated;
use scef_core::policy::Verb;
use scef_core::receipt::Stage;
use scef_core::refusal::Refusal;
use scef_core::transaction::Transaction;
use scef_engine::{Caller, Error, Listing, new_request_id};

use super::Nidd;
use super::drivers::Owner;
use super::reading::{DeviceOrGroup, StoredConfiguration};
use crate::nidd::delivery::Delivery;

/// A new configuration, with the downlink that came with it.
#[derive(Clone, Debug)]
pub struct ConfigurationView {
    /// The configuration, as its partner is to see it.
    pub configuration: Configuration,
    /// The downlink in the request, if there was one.
    pub deliveries: Vec<Delivery>,
}

impl Nidd {
    /// Creates a configuration (TS 23.682 clause 5.13.2).
    pub async fn configure(
        &self,
        caller: &Caller,
        request: Request,
    ) -> Result<ConfigurationView, Error> {
        let partner = &caller.partner;
        let asked_at = self.clock().now();
        let devices = self.devices();
        let judged =
            devices.ask_policies(caller, |tx| configuration::authorize(tx, partner, &request));
        let judged = judged.await?;
        self.engine.check_resource_count(caller, Api::Nidd).await?;

        let question = configuration::authorization_request(&judged, self.settings());
        let Grant { grantee, until } = self.ask_hss(caller.request, question).await?;

        match (grantee, &request.user) {
            (Grantee::Device(subscriber), UserId::External(_) | UserId::Msisdn(_)) => {
                let granted = HssGrant { until, asked_at };
                self.configure_device(caller, subscriber, request, judged, granted).await
            }
            (Grantee::Group(members), UserId::Group(_)) => {
                let id = judged.id();
                let created = self.serve_group(id, caller, |group, tx| {
                    tx.open_receipt(Stage::Created)?;
                    group::create(group, tx, judged.clone(), until, &members.subscribers)?;
                    group.configuration(partner, id, tx.now).cloned()
                });
                let (configuration, _) = created.await?;
                Ok(ConfigurationView { configuration, deliveries: Vec::new() })
            }
            _ => Err(Refusal::Hss(Failure::UserUnknown).into()),
        }
    }

    async fn configure_device(
        &self,
        caller: &Caller,
        subscriber: Subscriber,
        request: Request,
        judged: Configuration,
        granted: HssGrant,
    ) -> Result<ConfigurationView, Error> {
        let devices = self.devices();
        let created = devices.serve(subscriber.imsi.clone(), caller, |device, tx| {
            tx.open_receipt(Stage::Created)?;
            let downlink = request.downlink.clone();
            configuration::create(device, tx, judged.clone(), &subscriber, granted, downlink)?;
            device.configuration(&caller.partner, judged.id(), tx.now).cloned()
        });
        let (configuration, device) = created.await?;

        let delivery = request.downlink.map(|downlink| {
            let id = caller.request.into();
            let status = match device.buffer.get(id) {
                Some(_) => mobile_terminated::status(&device, id),
                None => DeliveryStatus::Failure,
            };
            Delivery { id, user: request.user, downlink, status }
        });
        let configuration = device.partner_view(&configuration);
        Ok(ConfigurationView { configuration, deliveries: delivery.into_iter().collect() })
    }

    /// Runs a transaction that gives a group a task, and waits for the task to reach the members.
    /// The task is on disk, so it does no harm if the wait is cut short.
    async fn serve_group<T>(
        &self,
        id: ResourceId,
        caller: &Caller,
        procedure: impl FnMut(&mut Group, &mut Transaction<'_, Group>) -> Result<T, Refusal>,
    ) -> Result<(T, Group), Error> {
        let done = self.shared.completions.register(caller.request, ());
        let served = self.groups().serve(id, caller, procedure).await?;
        self.clock().before(self.clock().now() + self.settings().wait_time, done.answer()).await;
        Ok(served)
    }

    /// One of the caller's configurations, if the policies let it read that.
    pub async fn configuration(
        &self,
        caller: &Caller,
        id: ResourceId,
    ) -> Result<StoredConfiguration, Error> {
        let subject = self.read_owner(self.owner(caller, id).await?).await?;
        let configuration = self.authorize_read(caller, &subject, id).await?;
        Ok(StoredConfiguration::new(&subject, configuration))
    }

    /// The caller's configuration in `subject`, if the policies let the caller read it.
    pub(super) async fn authorize_read<'a>(
        &self,
        caller: &Caller,
        subject: &'a DeviceOrGroup,
        id: ResourceId,
    ) -> Result<&'a Configuration, Refusal> {
        let devices = self.devices();
        let opened = devices.ask_policies(caller, |tx| {
            configuration::open(subject.holder(), tx, &caller.partner, id, Verb::Read)
        });
        opened.await
    }

    /// Changes a configuration. A new NIDD Duration needs a new grant from the HSS.
    pub async fn modify_configuration(
        &self,
        caller: &Caller,
        id: ResourceId,
        patch: Patch,
    ) -> Result<StoredConfiguration, Error> {
        let partner = &caller.partner;
        let owner = self.owner(caller, id).await?;
        let asked_at = self.clock().now();
        let subject = self.read_owner(owner.clone()).await?;
        let devices = self.devices();
        let judged = devices.ask_policies(caller, |tx| {
            configuration::authorize_patch(subject.holder(), tx, partner, id, patch.clone())
        });
        let (patch, question) = judged.await?;

        let grant = match question {
            Some(question) => Some(self.ask_hss(caller.request, question).await?),
            None => None,
        };
        let granted = HssGrant { until: grant.as_ref().and_then(|grant| grant.until), asked_at };

        match (owner, grant.map(|grant| grant.grantee)) {
            // The name is another subscriber's now, so the grant is not for this one.
            (Owner::Device(imsi), Some(Grantee::Device(named))) if named.imsi != imsi => {
                Err(Refusal::Hss(Failure::Unauthorized).into())
            }
            (Owner::Device(imsi), _) => {
                let served = devices.serve(imsi, caller, |device, tx| {
                    configuration::modify(device, tx, id, patch.clone(), granted)?;
                    device.configuration(partner, id, tx.now).cloned()
                });
                let (modified, device) = served.await?;
                Ok(StoredConfiguration::new(&device.into(), &modified))
            }
            (Owner::Group(group), grantee) => {
                if let Some(Grantee::Group(members)) = grantee {
                    let dismissed = self.dismiss_unlisted(id, &members, caller.request).await;
                    dismissed.ok_or(Refusal::Busy)?;
                }
                let served = self.serve_group(group, caller, |group, tx| {
                    group::modify(group, tx, patch.clone(), granted.until)?;
                    group.configuration(partner, id, tx.now).cloned()
                });
                let (modified, group) = served.await?;
                Ok(StoredConfiguration::new(&group.into(), &modified))
            }
        }
    }

    /// Ends one of the caller's configurations.
    pub async fn delete_configuration(&self, caller: &Caller, id: ResourceId) -> Result<(), Error> {
        let partner = &caller.partner;
        match self.owner(caller, id).await? {
            Owner::Device(imsi) => {
                let devices = self.devices();
                let deletion = devices.serve(imsi, caller, |device, tx| {
                    configuration::delete(device, tx, partner, id)
                });
                deletion.await?;
            }
            Owner::Group(group) => {
                self.serve_group(group, caller, |group, tx| group::delete(group, tx, partner))
                    .await?;
            }
        }
        Ok(())
    }

    /// Ends all of a partner's configurations, without asking the policies.
    pub(in crate::nidd) async fn withdraw(&self, partner: &PartnerId) -> Result<(), Error> {
        self.engine.for_each_listing(Api::Nidd, partner, |listing| self.withdraw_one(listing)).await
    }

    async fn withdraw_one(&self, Listing { resource, owner }: Listing<Owner>) -> Result<(), Error> {
        let request = new_request_id();
        match owner {
            Owner::Device(imsi) => {
                let devices = self.devices();
                let withdrawal = devices.apply(imsi, request, |device, tx| {
                    configuration::withdraw(device, tx, resource);
                });
                withdrawal.await
            }
            Owner::Group(id) => self.groups().apply(id, request, group::withdraw).await,
        }
    }
}
