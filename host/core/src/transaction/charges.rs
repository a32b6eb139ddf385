//! Counting packets against the [meters](crate::meter) that the policies declare.

use super::{Subject, Transaction};
use crate::identity::{Imsi, UserId};
use crate::meter::{Account, Entry, MeteredPacket};
use crate::policy::{RequestContext, Traffic};
use crate::refusal::Refusal;

/// What a packet has been charged.
pub(crate) struct Charged {
    /// What to refund if the packet is refused after all.
    pub entries: Vec<Entry>,
    /// The tags for its accounting record.
    pub tags: Vec<String>,
}

impl<S: Subject> Transaction<'_, S> {
    /// Counts a packet against every limit that the policies declare for it, or against none.
    ///
    /// `name` is the partner's name for the one device. What the packet has `paid` earlier is not
    /// charged again, and is in the result if it is still owed. The caller refunds the rest.
    pub(crate) fn charge(
        &mut self,
        context: &RequestContext,
        imsi: &Imsi,
        name: &UserId,
        traffic: Traffic<'_>,
        paid: &[Entry],
    ) -> Result<Charged, Refusal> {
        let tariff = self.policy.meters(context, traffic)?;
        let packet = MeteredPacket {
            request: context.request,
            partner: &context.partner,
            imsi,
            device: name,
            size: traffic.size,
            at: self.now,
            paid,
        };

        let known_usage = |account: &Account| {
            if let Some(usage) = self.conflicts.usage(&packet, account) {
                return Some(usage.clone());
            }
            // A refund in the same commit could make room.
            let mut refunds = self.effects.refunds.iter().chain(paid);
            if refunds.any(|entry| entry.account == *account) {
                return None;
            }
            self.policy.peek_usage(account)
        };
        let bill = match tariff.bill(&packet, known_usage) {
            Ok(bill) => bill,
            Err(exceeded) => {
                self.policy.note_exceeded(&exceeded);
                return Err(Refusal::Exceeded(exceeded));
            }
        };

        let entries = bill.entries();
        self.effects.charges.extend(bill.charges);
        Ok(Charged { entries, tags: bill.tags })
    }

    /// Gives back what [`Transaction::charge`] counted, in this transaction or an earlier one.
    pub(crate) fn refund(&mut self, charged: Vec<Entry>) {
        for entry in charged {
            match self.effects.charges.iter().position(|charge| charge.entry == entry) {
                Some(uncommitted) => drop(self.effects.charges.remove(uncommitted)),
                None => self.effects.refunds.push(entry),
            }
        }
    }
}
