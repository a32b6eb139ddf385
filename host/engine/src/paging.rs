//! Going through all of a partner's resources in one API, in pages that are small in memory.

use std::collections::{BTreeSet, HashMap};

use scef_core::cp::{Patterns, Subscription};
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::policy::Api;
use scef_store::{Key, StoreError};

use crate::Engine;
use crate::owner::{Listing, Owner, Record};

/// Resources that are read for the first page, and for any page at most.
const FIRST_PAGE: usize = 16;
const LARGEST_PAGE: usize = 128;

/// A page ends once its resources have this many packets or CP sets, of a few hundred bytes each.
const PAGE_PARTS: usize = 512;

/// How far a listing has come.
pub struct Pager {
    api: Api,
    partner: PartnerId,
    after: Option<ResourceId>,
    /// Twice what fitted in the last page, so that little is read in vain. It is 0 at the end.
    count: usize,
}

impl Pager {
    /// At the start of the partner's resources.
    pub fn new(api: Api, partner: PartnerId) -> Self {
        Self { api, partner, after: None, count: FIRST_PAGE }
    }

    /// Whether the last page has been read.
    pub fn is_done(&self) -> bool {
        self.count == 0
    }

    pub(crate) fn partner(&self) -> &PartnerId {
        &self.partner
    }

    /// The resources that may be on the next page.
    pub(crate) async fn candidates(&self, engine: &Engine) -> Result<Vec<Listing>, StoreError> {
        engine.some_listings(self.api, &self.partner, self.after, self.count).await
    }

    /// Gives `add` as many candidates as fit. It returns how many parts each has.
    pub(crate) fn fill(&mut self, candidates: &[Listing], mut add: impl FnMut(&Listing) -> usize) {
        let mut parts = 0;
        let mut taken = 0;
        for listing in candidates {
            parts += add(listing);
            taken += 1;
            self.after = Some(listing.resource);
            if parts >= PAGE_PARTS {
                break;
            }
        }
        let is_last = taken == candidates.len() && taken < self.count;
        self.count = if is_last { 0 } else { (2 * taken).min(LARGEST_PAGE) };
    }
}

impl Engine {
    /// The next page of CP subscriptions. It may be empty without being the last.
    pub async fn subscriptions(&self, pager: &mut Pager) -> Result<Vec<Subscription>, StoreError> {
        let candidates = pager.candidates(self).await?;
        let is_patterns = |owner: &Owner| matches!(owner, Owner::Patterns(_));
        let subjects = self.subjects::<Patterns>(&candidates, is_patterns).await?;
        let partner = pager.partner.clone();
        let now = self.clock().now();
        let mut subscriptions = Vec::new();
        pager.fill(&candidates, |Listing { resource, owner }| {
            let patterns = subjects.get(&owner.key());
            let found = patterns.and_then(|all| all.subscription(&partner, *resource, now).ok());
            let sets = found.as_ref().map_or(0, |subscription| subscription.sets.len());
            subscriptions.extend(found);
            sets
        });
        Ok(subscriptions)
    }

    /// The subjects of one kind that hold these resources, by key, in one trip to the store.
    pub(crate) async fn subjects<S: Record>(
        &self,
        listings: &[Listing],
        is_of_kind: impl Fn(&Owner) -> bool,
    ) -> Result<HashMap<Key, S>, StoreError> {
        let mut keys = BTreeSet::new();
        for Listing { owner, .. } in listings {
            keys.extend(is_of_kind(owner).then(|| owner.key()));
        }
        if keys.is_empty() {
            return Ok(HashMap::new());
        }
        let keys = Vec::from_iter(keys);
        let records = self.fetch_many::<S>(&keys).await?;
        let found = keys.into_iter().zip(records);
        Ok(found.filter_map(|(key, stored)| Some((key, stored?.value))).collect())
    }
}
