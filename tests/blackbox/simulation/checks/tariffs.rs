//! No limit is passed, a packet pays the first tier with room and whatever applies where it goes,
//! its record has those tags, and each credit counts once.

use std::collections::BTreeSet;

use scef_core::accounting::Payer;
use scef_core::id::PacketId;
use scef_core::network::DeliveryStatus;
use scef_core::policy::Direction;
use scef_core::time::Timestamp;
use scef_store::Store;

use super::downlinks::{End, Packet};
use super::ledger::{Ledger, Payment};
use super::{Cases, Evidence, Verdict, records_of};
use crate::simulation::devices::{device_of_user, sender};
use crate::simulation::history::Route;
use crate::simulation::operator::MIDNIGHT;
use crate::simulation::operator::journal::Departure;
use crate::simulation::operator::tariff::{Account, Limit, TIERS};

pub fn check_payments(evidence: &Evidence<'_>, ledger: &Ledger<'_>, cases: &mut Cases) -> Verdict {
    for payment in &ledger.payments {
        let Payment { account, made, .. } = *payment;
        let used = ledger.used(account, made + 1, payment.at(), 0);
        let allowance = ledger.allowance(account, made, payment.at());
        require!(used <= allowance, "{account:?} has {used} of {allowance} at {}", payment.at());
        if used > account.limit.amount(ledger.plan) {
            cases.push("a packet that a top-up made room for");
        }

        let tier = TIERS.iter().position(|tier| *tier == account.limit).unwrap_or(0);
        for earlier in &TIERS[..tier] {
            check_tier_was_full(evidence, ledger, payment, *earlier)?;
        }

        let others = || ledger.since_reset(account, made).filter(|other| other.stands(made));
        let partner = &payment.charge.partner;
        if others().any(|other| other.charge.partner != *partner) {
            cases.push("a pool that two partners drew on");
        }
        let has_new_period = account.limit.window().is_none() && payment.at() >= MIDNIGHT;
        let ever: u64 = others().map(|other| other.charge.entry.amount).sum();
        if has_new_period && ever >= allowance {
            cases.push("a packet that midnight made room for");
        }
    }
    Ok(())
}

/// A host goes on to the next tier when the store has told it that one is full. That tier may have
/// room again by the time of the charge.
fn check_tier_was_full(
    evidence: &Evidence<'_>,
    ledger: &Ledger<'_>,
    payment: &Payment<'_>,
    tier: Limit,
) -> Verdict {
    let tries = evidence.history.journal.turned_down.iter().filter(|charge| {
        charge.request == payment.charge.request && charge.device == payment.charge.device
    });
    let from = tries.map(|charge| charge.entry.at).fold(payment.at(), Timestamp::min);

    let is_volume =
        |other: &&Payment<'_>| other.account.limit == Limit::Volume && other.at() == payment.at();
    let volume = ledger.of(payment.device, payment.packet).find(is_volume);
    let size = volume.ok_or("a packet changed its tier while it waited")?.charge.entry.amount;
    let skipped = Account::new(tier, &payment.charge.partner, payment.device);
    require!(
        ledger.was_full(skipped, size, from, payment.made),
        "{size} bytes went to {:?} at {}, though {skipped:?} had room",
        payment.account,
        payment.at()
    );
    Ok(())
}

/// Checks what a packet had paid when it left, and returns the tags that this gives it.
fn tags_of(
    evidence: &Evidence<'_>,
    ledger: &Ledger<'_>,
    departure: &Departure,
) -> Verdict<BTreeSet<&'static str>> {
    let Departure { device, number, .. } = *departure;
    let step = ledger.step_after(departure.postings);
    let paid: Vec<_> =
        ledger.of(device, departure.packet).filter(|payment| payment.stands(step)).collect();
    let tier = paid.iter().map(|payment| payment.account.limit).rfind(|paid| TIERS.contains(paid));
    let tier = tier.ok_or(format!("{number} left, and had paid no tier"))?;

    let tagged: Vec<_> = Limit::special_to(Some(departure.place)).chain([tier]).collect();
    let due = |limit: &Limit| {
        (Account::new(*limit, &sender(device, number), device), limit.cost(departure.size))
    };
    let due: Vec<_> = tagged.iter().chain(&[Limit::Volume]).map(due).collect();
    let amounts: Vec<_> =
        paid.iter().map(|payment| (payment.account, payment.charge.entry.amount)).collect();
    // What a packet has paid for a transmission that went unanswered is not refunded.
    let is_exact =
        amounts.len() == due.len() || was_in_doubt(evidence, paid[0], departure.decided_at);
    require!(
        is_exact && due.iter().all(|due| amounts.contains(due)),
        "{departure:?} had paid {amounts:?}, and not {due:?}"
    );
    Ok(tagged.into_iter().map(Limit::name).collect())
}

/// Whether a fault may have hidden a transmission's outcome, between a payment and a later time.
fn was_in_doubt(evidence: &Evidence<'_>, payment: &Payment<'_>, by: Timestamp) -> bool {
    let history = evidence.history;
    history.journal.unanswered.contains(&(payment.device, payment.packet))
        || history.doubts.iter().any(|(from, until)| *from <= by && payment.at() <= *until)
}

pub fn check_device(
    evidence: &Evidence<'_>,
    ledger: &Ledger<'_>,
    device: usize,
    packets: &[Packet<'_>],
    cases: &mut Cases,
) -> Verdict {
    let mut departures = Vec::new();
    for departure in &evidence.history.journal.departures {
        if departure.device == device {
            departures.push((departure, tags_of(evidence, ledger, departure)?));
        }
    }

    for record in records_of(&evidence.records, device, Direction::Downlink) {
        let is_like_record = |(departure, tags): &&(&Departure, BTreeSet<&str>)| {
            departure.packet == record.request.into()
                && record.bytes.map(u64::from) == Some(departure.size)
                && record.tags.iter().eq(tags)
        };
        let (departure, tags) = departures
            .iter()
            .find(is_like_record)
            .ok_or(format!("nothing left like {record:?}"))?;
        let is_paid_by_sender = matches!(&record.payer, Payer::Partner { partner, device: name }
            if *partner == sender(device, departure.number) && device_of_user(name) == device);
        require!(is_paid_by_sender, "another pays: {record:?}");
        cases.extend(tags.iter().map(|tag| match *tag {
            "bundle" => "a record of the first tier",
            "pool" => "a record of the second tier",
            "overage" => "a record of the third tier",
            "abroad" => "a record of a roaming limit",
            _ => "a record of a radio's limit",
        }));
    }

    for packet in packets {
        if let End::Final(id, status) = packet.end {
            check_refund(evidence, ledger, device, packet, id, status, cases)?;
        }
    }
    Ok(())
}

/// A packet that the device may have had stays charged, and one that was denied is refunded.
fn check_refund(
    evidence: &Evidence<'_>,
    ledger: &Ledger<'_>,
    device: usize,
    packet: &Packet<'_>,
    id: PacketId,
    status: DeliveryStatus,
    cases: &mut Cases,
) -> Verdict {
    let number = packet.sent.number;
    let standing = ledger.of(device, id).find(|payment| payment.stands(ledger.end()));
    let mut arrivals = evidence.history.devices[device].arrivals.iter();
    // An IWK-SCEF may deliver a packet that the home SCEF has taken back.
    if status.is_success()
        || arrivals.any(|arrival| arrival.number == number && arrival.route == Route::Home)
    {
        require!(standing.is_some(), "{number} was delivered, and refunded");
    }

    match standing {
        Some(payment) if status == DeliveryStatus::Failure => {
            let is_excused = was_in_doubt(evidence, payment, Timestamp::MAX);
            require!(is_excused, "{number} was denied, and still pays {:?}", payment.account);
            cases.push("a denied packet that may have arrived, and stayed charged");
        }
        _ if status.is_success() => {
            let payments: Vec<_> = ledger.of(device, id).collect();
            let is_amendment = |payment: &Payment<'_>| id != payment.charge.request.into();
            if payments.iter().any(|payment| is_amendment(payment)) {
                cases.push("a delivery of an amended packet");
            } else if payments.iter().any(|payment| payment.refunded.is_some()) {
                cases.push("a refund of a limit that had ceased to apply");
            } else if payments.iter().any(|payment| payment.at() > payments[0].at()) {
                cases.push("a charge to a limit that had come to apply");
            }
        }
        _ => {}
    }
    Ok(())
}

/// The store's balances are the ledger's, and it has made each order once.
pub async fn check_balances(
    evidence: &Evidence<'_>,
    ledger: &Ledger<'_>,
    store: &Store,
    now: Timestamp,
    cases: &mut Cases,
) -> Verdict {
    let made: Vec<_> = ledger.credits.iter().map(|credit| credit.order).collect();
    let ordered = &evidence.history.journal.orders;
    require!(made == *ordered, "the operator ordered {ordered:?}, and got {made:?}");
    cases.extend(
        made.iter().map(|order| if order.top_up.is_some() { "a top-up" } else { "a reset" }),
    );

    let charged = ledger.payments.iter().map(|payment| &payment.charge.entry.account);
    for stored in BTreeSet::from_iter(charged) {
        let account = Account::recognize(stored);
        let usage = store.usage(stored).await.unwrap();
        let found = (usage.used(now), account.limit.amount(ledger.plan) + usage.credit(now));
        let due = (
            ledger.used(account, ledger.end(), now, 0),
            ledger.allowance(account, ledger.end(), now),
        );
        require!(found == due, "{account:?} ends with {found:?}, and not {due:?}");
    }
    Ok(())
}
