//! Uplinks whose serving node still waits for its answer (TS 23.682 clause 5.13.4, step 5).
//!
//! If the partner refuses one, the node is told of a failure, and nobody is billed. An accounting
//! record cannot be taken back, so the outbox holds it until the uplink is confirmed: by any other
//! outcome, by the end of the node's wait, or by a success that a copy of the request is given.

use serde::{Deserialize, Serialize};

use super::Outbox;
use crate::accounting::Record;
use crate::format::Format;
use crate::id::RequestId;
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction, Write};

/// Provisional uplinks are in the device's record, which must stay small. Any more than this are
/// confirmed at once.
const MAX_PROVISIONAL: usize = 8;

/// An uplink that is queued and not yet billed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Provisional {
    sequence: u64,
    /// When the node stops waiting.
    pub until: Timestamp,
    record: Record,
}

impl Outbox {
    /// Queues an uplink that the partner may still refuse, unless the node is not going to wait.
    pub(crate) fn push_provisional<S: Subject>(
        &mut self,
        tx: &mut Transaction<'_, S>,
        event: S::Event,
        record: Record,
    ) {
        if tx.format >= Format::Two && self.is_flowing() && self.provisional.len() < MAX_PROVISIONAL
        {
            let until = tx.now + tx.settings.uplink_wait;
            self.provisional.push(Provisional { sequence: self.tail, until, record });
        } else {
            tx.write(Write::Accounting(record));
        }
        self.push(tx, event);
    }

    /// Whether the partner has refused the uplink of this request, and it can still be withdrawn.
    pub fn is_refused(&self, request: RequestId) -> bool {
        self.rejections > 0
            && self.is_head_provisional()
            && self.provisional.first().is_some_and(|uplink| uplink.record.request == request)
    }

    /// Takes the transaction's uplink out of the queue, unbilled. Returns whether it could.
    pub(crate) fn withdraw(&mut self, tx: &mut Transaction<'_, impl Subject>) -> bool {
        if !self.is_refused(tx.request) {
            return false;
        }
        let Provisional { record, .. } = self.provisional.remove(0);
        // The node's counter is about earlier packets too.
        if record.exception_count.is_some() {
            tx.write(Write::Accounting(Record { bytes: None, ..record }));
        }
        self.pop(tx);
        self.retry.succeeded();
        true
    }

    pub(super) fn is_head_provisional(&self) -> bool {
        self.provisional.first().is_some_and(|uplink| uplink.sequence == self.head)
    }

    pub(crate) fn confirm_all(&mut self, tx: &mut Transaction<'_, impl Subject>) {
        self.confirm(tx, |_| true);
    }

    pub(super) fn confirm_head(&mut self, tx: &mut Transaction<'_, impl Subject>) {
        let head = self.head;
        self.confirm(tx, |uplink| uplink.sequence == head);
    }

    pub(super) fn confirm_overdue(&mut self, tx: &mut Transaction<'_, impl Subject>) {
        let now = tx.now;
        self.confirm(tx, |uplink| uplink.until <= now);
    }

    fn confirm(
        &mut self,
        tx: &mut Transaction<'_, impl Subject>,
        is_chosen: impl Fn(&Provisional) -> bool,
    ) {
        for uplink in self.provisional.extract_if(.., |uplink| is_chosen(uplink)) {
            tx.write(Write::Accounting(uplink.record));
        }
    }
}
