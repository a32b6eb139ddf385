//! The balances of a partner and its devices, and the operator's top-ups and resets of them.

use scef_core::format::Format;
use scef_core::identity::{PartnerId, UserId};
use scef_core::nidd::configuration::{Configuration, ConfigurationHolder};
use scef_core::nidd::device::Device;
use scef_core::policy::RequestContext;
use scef_engine::{
    Allowance, Balance, Credit, CreditError, Credited, Driver, Error, MeteredDevice, new_request_id,
};
use scef_store::{Commit, StoreError};

use super::Nidd;
use super::drivers::Devices;
use super::fleet::Position;
use crate::nidd::balances::{Audience, BalanceScope};

/// The most devices on one page.
pub(in crate::nidd) const MAX_DEVICES: usize = 128;

/// A page takes no further device once it has this many balances, of some 400 bytes each.
const MAX_BALANCES: usize = 1024;

/// Which balances are wanted.
pub(in crate::nidd) struct Search {
    pub audience: Audience,
    pub device: Option<UserId>,
    pub name: Option<String>,
    pub scope: Option<BalanceScope>,
    pub after: Option<Position>,
    /// The most devices to look at.
    pub size: usize,
}

impl Search {
    fn wants(&self, allowance: &Allowance) -> bool {
        self.name.as_ref().is_none_or(|name| allowance.is_called(name))
            && self.scope.is_none_or(|scope| scope == BalanceScope::from(&allowance.meter.scope))
    }
}

/// The devices whose balances go on one page.
#[derive(Default)]
struct Selection {
    devices: Vec<MeteredDevice>,
    /// The place of each device, unless they were found by name.
    positions: Vec<Position>,
    next: Option<Position>,
}

impl Nidd {
    /// A page of balances, and where to go on after if there may be more. The first page begins
    /// with those of the partner and its pools.
    pub(in crate::nidd) async fn balances(
        &self,
        partner: &PartnerId,
        search: &Search,
    ) -> Result<(Vec<Balance>, Option<Position>), Error> {
        let Selection { devices, positions, mut next } = self.select(partner, search).await?;
        let mut wanted = Vec::new();
        if search.after.is_none() && search.device.is_none() {
            wanted = self.engine.allowances(partner, Vec::new()).await?.shared;
            wanted.retain(|allowance| search.wants(allowance));
        }

        // Devices that were found by name have no place to go on from, so they all go on this page.
        let mut done = 0;
        while done < devices.len() && (done == 0 || positions.is_empty()) {
            let rest = devices.iter().skip(done).cloned().collect();
            let found = self.engine.allowances(partner, rest).await?.devices;
            for (mut own, device) in found.into_iter().zip(devices.iter().skip(done)) {
                if search.audience == Audience::Partner {
                    device.conceal_other_names(&mut own);
                }
                wanted.extend(own.into_iter().filter(|allowance| search.wants(allowance)));
                done += 1;
                if wanted.len() >= MAX_BALANCES {
                    break;
                }
            }
        }
        if done < devices.len() {
            next = positions.into_iter().take(done).next_back();
        }
        Ok((self.engine.balances(wanted).await?, next))
    }

    async fn select(&self, partner: &PartnerId, search: &Search) -> Result<Selection, StoreError> {
        let Some(name) = &search.device else {
            let wants_devices = search.scope.is_none_or(|scope| scope == BalanceScope::Device);
            if !wants_devices {
                return Ok(Selection::default());
            }
            return self.select_page(partner, search).await;
        };

        let mut devices = Vec::new();
        for device in self.devices_named(name).await? {
            devices.extend(self.as_known_to(partner, &device));
        }
        if search.audience == Audience::Partner {
            devices.retain(|device| device.name == *name);
        }
        // The index may lack a device that a host of release 1 has configured.
        if devices.is_empty() && self.store().format() < Format::Two {
            return self.select_page(partner, search).await;
        }
        Ok(Selection { devices, ..Selection::default() })
    }

    async fn select_page(
        &self,
        partner: &PartnerId,
        search: &Search,
    ) -> Result<Selection, StoreError> {
        let page = self.fleet_page(partner, search.after, search.size).await?;
        let imsis = page.devices.iter().map(|(_, imsi)| imsi).collect();
        let stored = self.devices().read_many(imsis).await?;

        let now = self.clock().now();
        let mut selection = Selection { next: page.next, ..Selection::default() };
        for (position, imsi) in &page.devices {
            let Some(device) = stored.get(&Devices::key(imsi)) else { continue };
            let Ok(configuration) = device.configuration(partner, position.configuration, now)
            else {
                continue;
            };
            let name = configuration.device_name();
            // A device is listed once under each name, at the oldest configuration with that name.
            let same = self.configurations(partner, device, Some(name));
            let is_oldest = same.first().is_some_and(|oldest| oldest.id() == configuration.id());
            if is_oldest && search.device.as_ref().is_none_or(|wanted| wanted == name) {
                selection.devices.push(self.metered(device, name, &same));
                selection.positions.push(*position);
            }
        }
        Ok(selection)
    }

    /// Makes a top-up or a reset, together with whatever is in `commit`. A repeat commits neither.
    pub async fn credit(&self, credit: &Credit, commit: Commit) -> Result<Credited, CreditError> {
        self.engine.credit(credit, self.credited_device(credit), commit).await
    }

    async fn credited_device(&self, credit: &Credit) -> Result<Option<MeteredDevice>, CreditError> {
        let Credit { partner, device: Some(name), imsi, .. } = credit else { return Ok(None) };
        let mut found = Vec::new();
        for device in self.devices_named(name).await? {
            let configurations = self.configurations(partner, &device, None);
            let mut names = configurations.iter().map(|configuration| configuration.device_name());
            let own_name = names.clone().find(|known| *known == name).or(names.next());
            if let Some(own_name) = own_name
                && imsi.as_ref().is_none_or(|imsi| *imsi == device.imsi)
            {
                found.push(self.metered(&device, own_name, &configurations));
            }
        }

        if found.len() > 1 {
            let imsis: Vec<_> = found.iter().map(|device| device.imsi.as_str()).collect();
            let imsis = imsis.join(", ");
            return Err(CreditError::AmbiguousDevice { name: name.clone(), imsis });
        }
        found.pop().map(Some).ok_or_else(|| CreditError::UnknownDevice(name.clone()))
    }

    /// The device under each of the names that the partner has for it.
    fn as_known_to(&self, partner: &PartnerId, device: &Device) -> Vec<MeteredDevice> {
        let mut known: Vec<MeteredDevice> = Vec::new();
        for configuration in self.configurations(partner, device, None) {
            let name = configuration.device_name();
            if known.iter().all(|earlier| earlier.name != *name) {
                let same = self.configurations(partner, device, Some(name));
                known.push(self.metered(device, name, &same));
            }
        }
        known
    }

    /// The partner's configurations in force, oldest first, or only those that use this `name`.
    fn configurations<'a>(
        &self,
        partner: &PartnerId,
        device: &'a Device,
        name: Option<&UserId>,
    ) -> Vec<&'a Configuration> {
        let is_wanted = |configuration: &&Configuration| {
            configuration.partner() == partner
                && name.is_none_or(|name| name == configuration.device_name())
        };
        device.active(self.clock().now()).filter(is_wanted).collect()
    }

    /// What the policies must be asked, to learn the limits that these configurations meet.
    fn metered(
        &self,
        device: &Device,
        name: &UserId,
        configurations: &[&Configuration],
    ) -> MeteredDevice {
        let question = |configuration: &&Configuration| {
            let partner = configuration.partner().clone();
            let context = RequestContext::new(new_request_id(), self.clock().now(), partner);
            let context = context.with("mtc-provider-id", configuration.mtc_provider.as_ref());
            let context = device.add_attributes(context, configuration, self.settings());
            (configuration.user.clone(), context)
        };
        MeteredDevice {
            imsi: device.imsi.clone(),
            name: name.clone(),
            questions: configurations.iter().map(question).collect(),
        }
    }
}
