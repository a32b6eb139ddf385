//! Finding what became of a request that has been made before.

use scef_core::id::RequestId;
use scef_core::network::DeliveryStatus;
use scef_core::receipt::{IdempotencyKey, Receipt, Stage};
use scef_core::refusal::{Refusal, Undelivered};
use scef_store::{Commit, CommitError, Expect, Key, Table};

use crate::{Caller, Engine, Error};

/// A request that has taken effect.
pub struct Earlier {
    pub request: RequestId,
    /// What it was told, if it was a downlink.
    pub status: Option<DeliveryStatus>,
}

pub(crate) fn key(key: IdempotencyKey) -> Key {
    Key::new(Table::Receipt).id(key.name)
}

impl Engine {
    /// `None` if the caller's request is to be carried out.
    pub async fn earlier(&self, caller: &Caller) -> Result<Option<Earlier>, Error> {
        let Some(ours) = caller.key else { return Ok(None) };
        let Some(stored) = self.store().get::<Receipt>(&key(ours)).await? else { return Ok(None) };
        let (receipt, mut commit) = (stored.value, Commit::default());
        let earlier = |status| Ok(Some(Earlier { request: receipt.request, status }));
        let answer = match receipt.stage {
            _ if receipt.until <= self.clock().now() => Ok(None),
            _ if receipt.key != ours => return Err(Refusal::KeyReused.into()),
            Stage::Begun => return Err(Refusal::InProgress.into()),
            Stage::Void => Ok(None),
            Stage::Created => earlier(None),
            Stage::Submitted(status) => earlier(Some(status)),
            Stage::Uncertain => Err(Refusal::from(Undelivered::Timeout).into()),
        };
        // A commit can be read a moment before it is on disk. Writing it again waits for that.
        match answer {
            Ok(None) => commit.delete(key(ours), Expect::Version(stored.version)),
            _ => commit.put(
                key(ours),
                Expect::Version(stored.version),
                &receipt,
                Some(receipt.until),
            )?,
        }
        match self.store().commit(commit).await {
            Err(CommitError::Store(error)) => Err(error.into()),
            // Whatever else wrote it has waited too.
            _ => answer,
        }
    }
}
