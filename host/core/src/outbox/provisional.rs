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
use crate::notification::Event;
use crate::step::{Step, Write};
use crate::time::Timestamp;

/// They are in the device's record, which must stay small. Further uplinks are confirmed at once.
const MAX_PROVISIONAL: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Provisional {
    sequence: u64,
    /// When the node stops waiting.
    pub until: Timestamp,
    record: Record,
}

impl Outbox {
    /// Queues an uplink that the partner may still refuse, unless the node is not going to wait.
    pub(crate) fn push_provisional(&mut self, step: &mut Step<'_>, event: Event, record: Record) {
        if step.format >= Format::Two
            && self.is_flowing()
            && self.provisional.len() < MAX_PROVISIONAL
        {
            let until = step.now + step.settings.uplink_wait;
            self.provisional.push(Provisional { sequence: self.tail, until, record });
        } else {
            step.write(Write::Accounting(record));
        }
        self.push(step, event);
    }

    /// Whether the partner has refused the uplink of this request, and it can still be withdrawn.
    pub fn is_refused(&self, request: RequestId) -> bool {
        self.rejections > 0
            && self.is_head_provisional()
            && self.provisional.first().is_some_and(|uplink| uplink.record.request == request)
    }

    /// Takes the step's uplink out of the queue, unbilled. Returns whether it could.
    pub(crate) fn withdraw(&mut self, step: &mut Step<'_>) -> bool {
        if !self.is_refused(step.request) {
            return false;
        }
        let Provisional { record, .. } = self.provisional.remove(0);
        // The node's counter is about earlier packets too.
        if record.exception_count.is_some() {
            step.write(Write::Accounting(Record { bytes: None, ..record }));
        }
        self.pop(step);
        self.errand.succeeded();
        true
    }

    pub(super) fn is_head_provisional(&self) -> bool {
        self.provisional.first().is_some_and(|uplink| uplink.sequence == self.head)
    }

    pub(crate) fn confirm_all(&mut self, step: &mut Step<'_>) {
        self.confirm(step, |_| true);
    }

    pub(super) fn confirm_head(&mut self, step: &mut Step<'_>) {
        let head = self.head;
        self.confirm(step, |uplink| uplink.sequence == head);
    }

    pub(super) fn confirm_overdue(&mut self, step: &mut Step<'_>) {
        let now = step.now;
        self.confirm(step, |uplink| uplink.until <= now);
    }

    fn confirm(&mut self, step: &mut Step<'_>, is_chosen: impl Fn(&Provisional) -> bool) {
        for uplink in self.provisional.extract_if(.., |uplink| is_chosen(uplink)) {
            step.write(Write::Accounting(uplink.record));
        }
    }
}
