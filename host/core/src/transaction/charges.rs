//! Counting packets against the [meters](crate::meter) that the policies declare.

use super::{Subject, Transaction};
use crate::identity::{Imsi, UserId};
use crate::meter::{Account, Entry, MeteredPacket, Usage};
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

        let bill = match tariff.bill(&packet, |account| self.known_usage(account, paid)) {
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

    /// What an account will hold once this transaction's refunds and charges so far are made, and a
    /// packet has been given back what it has `paid`.
    fn known_usage(&mut self, account: &Account, paid: &[Entry]) -> Option<Usage> {
        let seen = self.conflicts.usages.get(account).cloned();
        let mut usage = seen.or_else(|| self.policy.peek_usage(account))?;
        for refund in self.effects.refunds.iter().chain(paid) {
            if refund.account == *account {
                usage.refund(refund);
            }
        }
        for charge in &self.effects.charges {
            if charge.entry.account == *account {
                usage.count(charge);
            }
        }
        Some(usage)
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
