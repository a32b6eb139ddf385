//! Reading balances a page at a time, as the operator or as their partner.

use anyhow::Result;
use scef_core::identity::PartnerId;

use super::admin::{Answer, with_query};
use super::transport::ApiClient;
use crate::types::{Balance, BalanceFilter};

/// The pages of one list of balances.
pub struct BalancePages {
    api: ApiClient,
    path: String,
    /// Asks for the next page, while there may be one.
    filter: Option<BalanceFilter>,
}

impl BalancePages {
    pub(super) fn new(api: ApiClient, path: String, filter: BalanceFilter) -> Self {
        Self { api, path, filter: Some(filter) }
    }

    /// The balances that a partner sees with its own token, in production or in its sandbox.
    pub fn own(api: ApiClient, partner: &PartnerId, sandbox: bool, filter: BalanceFilter) -> Self {
        let prefix = if sandbox { "/sandbox" } else { "" };
        Self::new(api, format!("{prefix}/balances/v1/{partner}"), filter)
    }

    /// Reads the next page, which may be empty. Returns `None` after the last.
    pub async fn next_page(&mut self) -> Result<Option<Answer<Vec<Balance>>>> {
        let Some(filter) = self.filter.take() else { return Ok(None) };
        let reply = self.api.get(&with_query(&self.path, &filter)?).await?.success()?;

        // Only the link's query is used, since its path may or may not have a proxy's prefix.
        if let Some((_, query)) = reply.next_page().and_then(|link| link.split_once('?')) {
            self.filter = Some(serde_urlencoded::from_str(query)?);
        }
        Answer::from_reply(reply).map(Some)
    }
}
