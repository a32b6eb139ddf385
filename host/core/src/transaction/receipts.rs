//! Writing the [receipt](crate::receipt) of a request that has an idempotency key.

use std::time::Duration;

use super::{Subject, Transaction, Write};
use crate::id::RequestId;
use crate::receipt::{IdempotencyKey, Receipt, Stage};
use crate::refusal::Refusal;
use crate::time::Timestamp;

const KEPT_FOR: Duration = Duration::from_hours(24);

impl<S: Subject> Transaction<'_, S> {
    /// Writes the receipt in a request's first transaction. The request is refused if another with
    /// the same key has got there first.
    pub fn open_receipt(&mut self, stage: Stage) -> Result<(), Refusal> {
        self.open_receipt_until(stage, self.now + KEPT_FOR)
    }

    /// Writes a receipt that soon expires, unless [`Transaction::close_receipt`] follows. It is for
    /// a request that has no effect until the network has answered.
    pub fn open_temporary_receipt(&mut self) -> Result<(), Refusal> {
        let lease = self.lease(self.settings.network_timeout);
        self.open_receipt_until(Stage::Begun, lease.expiry())
    }

    fn open_receipt_until(&mut self, stage: Stage, until: Timestamp) -> Result<(), Refusal> {
        let Some(key) = self.key else { return Ok(()) };
        if self.conflicts.duplicate_request {
            return Err(Refusal::InProgress);
        }
        let receipt = Receipt { key, request: self.request, stage, until };
        self.write(Write::Receipt { receipt, first: true });
        Ok(())
    }

    /// Records whether the request has created its resource. If not, it may be made again.
    pub fn close_receipt(&mut self, created: bool) {
        let stage = if created { Stage::Created } else { Stage::Void };
        self.update_receipt(self.key, self.request, stage);
    }

    /// Moves on the receipt of any request, which need not be this transaction's.
    pub(crate) fn update_receipt(
        &mut self,
        key: Option<IdempotencyKey>,
        request: RequestId,
        stage: Stage,
    ) {
        let Some(key) = key else { return };
        let receipt = Receipt { key, request, stage, until: self.now + KEPT_FOR };
        self.write(Write::Receipt { receipt, first: false });
    }
}
