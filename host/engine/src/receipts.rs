//! Finding what became of an earlier request with the same idempotency key.

use scef_core::id::RequestId;
use scef_core::network::DeliveryStatus;
use scef_core::receipt::{Receipt, Stage};
use scef_core::refusal::{Refusal, Undelivered};
use scef_store::{Commit, CommitError, Expect, Stored};

use crate::{Caller, Engine, Error, keys};

/// A request that has taken effect.
pub struct EarlierRequest {
    /// Its id, which the resource or packet that it made has too.
    pub request: RequestId,
    /// The status that it was answered with, if it submitted a packet.
    pub status: Option<DeliveryStatus>,
}

impl Engine {
    /// The request that the caller is repeating. `None` means that its request is to be carried out.
    pub async fn earlier_request(&self, caller: &Caller) -> Result<Option<EarlierRequest>, Error> {
        let Some(idempotency_key) = caller.key else { return Ok(None) };
        let key = keys::receipt(idempotency_key);
        let Some(Stored { value: receipt, version }) = self.store().get::<Receipt>(&key).await?
        else {
            return Ok(None);
        };

        let earlier = |status| Ok(Some(EarlierRequest { request: receipt.request, status }));
        let answer = match receipt.stage {
            _ if receipt.until <= self.clock().now() => Ok(None),
            _ if receipt.key != idempotency_key => return Err(Refusal::KeyReused.into()),
            Stage::Begun => return Err(Refusal::InProgress.into()),
            Stage::Void => Ok(None),
            Stage::Created => earlier(None),
            Stage::Submitted(status) => earlier(Some(status)),
            Stage::Uncertain => Err(Refusal::from(Undelivered::Timeout).into()),
        };

        // A commit can be read a moment before it is on disk. Writing the receipt again waits for that.
        let mut commit = Commit::default();
        let expect = Expect::Version(version);
        match answer {
            Ok(None) => commit.delete(key, expect),
            _ => commit.put(key, expect, &receipt, Some(receipt.until))?,
        }
        match self.store().commit(commit).await {
            Err(CommitError::Store(error)) => Err(error.into()),
            // After a conflict, whatever else wrote the receipt has waited for the disk too.
            _ => answer,
        }
    }
}
