//! Going through all of a partner's devices, those in its groups too, a page at a time.

use std::fmt;
use std::str::FromStr;

use scef_core::api::Api;
use scef_core::id::ResourceId;
use scef_core::identity::{Imsi, PartnerId};
use scef_core::nidd::group::{Member, PAGE};
use scef_engine::Listing;
use scef_store::StoreError;

use super::Nidd;
use super::drivers::{Groups, Owner};

/// How many pages of configurations are read for one page of devices, even if that leaves it short.
const MAX_LISTING_PAGES: usize = 2;

/// A place among a partner's devices. Partners see it, so it names no subscriber.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// The configuration of the device, or of its group.
    pub(super) configuration: ResourceId,
    /// The device's place among the group's members.
    member: Option<u32>,
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.member {
            Some(member) => write!(f, "{}.{member}", self.configuration),
            None => write!(f, "{}", self.configuration),
        }
    }
}

/// Text that is not a [`Position`].
pub struct InvalidPosition;

impl FromStr for Position {
    type Err = InvalidPosition;

    fn from_str(text: &str) -> Result<Self, InvalidPosition> {
        let mut parts = text.splitn(2, '.');
        let configuration = parts.next().unwrap_or_default().parse();
        let member = parts.next().map(str::parse).transpose();
        Ok(Self {
            configuration: configuration.map_err(|_| InvalidPosition)?,
            member: member.map_err(|_| InvalidPosition)?,
        })
    }
}

/// Some of a partner's devices. A device is here once for each of its configurations.
#[derive(Default)]
pub(super) struct FleetPage {
    pub devices: Vec<(Position, Imsi)>,
    /// Where to go on after, if there may be more.
    pub next: Option<Position>,
}

impl FleetPage {
    fn ending_at_last_device(mut self) -> Self {
        self.next = self.devices.last().map(|(position, _)| *position);
        self
    }
}

impl Nidd {
    /// Up to `size` of a partner's devices, in the order of their configurations' ids.
    pub(super) async fn fleet_page(
        &self,
        partner: &PartnerId,
        after: Option<Position>,
        size: usize,
    ) -> Result<FleetPage, StoreError> {
        let mut page = FleetPage::default();
        if let Some(Position { configuration, member: Some(last) }) = after
            && let Some(Owner::Group(group)) = self.locate(partner, configuration).await?
        {
            self.add_members(&mut page, group, last.saturating_add(1), size).await?;
        }

        let mut after = after.map(|position| position.configuration);
        for _ in 0..MAX_LISTING_PAGES {
            let (listings, next) = self.engine.listings(Api::Nidd, partner, after).await?;
            for Listing { resource, owner } in listings {
                if page.devices.len() >= size {
                    break;
                }
                let position = Position { configuration: resource, member: None };
                match owner {
                    Owner::Device(imsi) => page.devices.push((position, imsi)),
                    Owner::Group(group) => self.add_members(&mut page, group, 0, size).await?,
                }
            }
            if page.devices.len() >= size {
                return Ok(page.ending_at_last_device());
            }
            after = next;
            if after.is_none() {
                break;
            }
        }
        page.next = after.map(|configuration| Position { configuration, member: None });
        Ok(page)
    }

    /// Adds a group's members from number `first` on, until the page has `size` devices.
    async fn add_members(
        &self,
        page: &mut FleetPage,
        group: ResourceId,
        first: u32,
        size: usize,
    ) -> Result<(), StoreError> {
        for number in first / PAGE..u32::MAX / PAGE {
            let stored =
                self.store().get::<Vec<Member>>(&Groups::members_key(group, number)).await?;
            let members = stored.map(|stored| stored.value).unwrap_or_default();
            let is_last = members.len() < PAGE as usize;

            let numbered = (number * PAGE..).zip(members).filter(|(index, _)| *index >= first);
            for (index, member) in numbered.take(size.saturating_sub(page.devices.len())) {
                let position = Position { configuration: group, member: Some(index) };
                page.devices.push((position, member.imsi));
            }
            if is_last || page.devices.len() >= size {
                break;
            }
        }
        Ok(())
    }
}
