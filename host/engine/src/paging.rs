//! Going through all of a partner's resources in one API, in pages that are small in memory.

use scef_core::api::Api;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_store::StoreError;
use serde::de::DeserializeOwned;

use crate::Engine;
use crate::resources::Listing;

/// How many resources are read for the first page.
const FIRST_PAGE: usize = 16;

/// The most resources that are read for any page.
const LARGEST_PAGE: usize = 128;

/// A page ends once its resources have this many parts, such as packets, of a few hundred bytes each.
const PAGE_PARTS: usize = 512;

/// How far a listing has come. For each page, call [`Pager::candidates`] and then [`Pager::fill`].
pub struct Pager {
    api: Api,
    partner: PartnerId,
    after: Option<ResourceId>,
    /// How many resources to read next, or 0 at the end. It is twice what fitted in the last page,
    /// so that little is read in vain.
    count: usize,
}

impl Pager {
    /// A pager at the start of the partner's resources.
    pub fn new(api: Api, partner: PartnerId) -> Self {
        Self { api, partner, after: None, count: FIRST_PAGE }
    }

    /// Whether the last page has been read.
    pub fn is_done(&self) -> bool {
        self.count == 0
    }

    /// The partner whose resources are listed.
    pub fn partner(&self) -> &PartnerId {
        &self.partner
    }

    /// The resources that may be on the next page.
    pub async fn candidates<O: DeserializeOwned>(
        &self,
        engine: &Engine,
    ) -> Result<Vec<Listing<O>>, StoreError> {
        engine.scan_listings(self.api, &self.partner, self.after, self.count).await
    }

    /// Calls `add` with as many candidates as fit the page. `add` returns how many parts each has.
    pub fn fill<O>(
        &mut self,
        candidates: &[Listing<O>],
        mut add: impl FnMut(&Listing<O>) -> usize,
    ) {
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
