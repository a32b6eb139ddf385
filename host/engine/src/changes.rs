//! What a step asks for, as one commit.

use scef_core::format::Format;
use scef_core::receipt::Stage;
use scef_core::step::{Effects, Write};
use scef_store::{Commit, Expect, Key, StoreError, Stored, Table};

use crate::nidd::tally::Tally;
use crate::notifications::records::{Backlog, Kept};
use crate::owner::{Listing, Owner, Record, claim_key, pattern_name_prefix};
use crate::{pieces, receipts};

pub(crate) fn commit<S: Record>(
    owner: &Owner,
    before: Option<&Stored<S>>,
    after: &mut S,
    format: Format,
    Effects { writes, refunds, charges, .. }: Effects,
) -> Result<Commit, StoreError> {
    let mut commit = Commit::default();
    (commit.refunds, commit.charges) = (refunds, charges);
    for (place, write) in (0..).zip(writes) {
        add(&mut commit, owner, place, write)?;
    }
    let kept = Some(&*after).filter(|after| !after.is_vacant());
    if !commit.is_empty() || kept != before.map(|stored| &stored.value) {
        pieces::write(&mut commit, owner.key(), before, after, format)?;
    }
    Ok(commit)
}

fn add(commit: &mut Commit, owner: &Owner, place: u64, write: Write) -> Result<(), StoreError> {
    match write {
        Write::Listing { api, partner, resource, listed } => {
            let key = Listing::key(api, &partner, resource);
            commit.count(key.clone(), &Listing::prefix(api, &partner));
            commit.set(key, listed.then(|| Listing { resource, owner: owner.clone() }).as_ref())?;
        }
        Write::Claim { claim, held: true } => {
            commit.put(claim_key(&claim), Expect::Absent, owner, None)?
        }
        Write::Claim { claim, held: false } => commit.delete(claim_key(&claim), Expect::Anything),
        Write::PatternName { name, known } => {
            commit.set(pattern_name_prefix(&name).owner(&owner.key()), known.then_some(owner))?
        }
        Write::Members(page, members) => commit.set(owner.members(page), members.as_ref())?,
        Write::OpenTally { packet, members } => Tally::new(owner, packet).open(commit, members)?,
        Write::CloseTally { packet, members } => Tally::new(owner, packet).close(commit, members),
        Write::Accounting(record) => {
            let key =
                Key::new(Table::Accounting).number(record.at.millis()).id(record.request.bits());
            commit.set(key.owner(&owner.key()).number(place), Some(&record))?;
        }
        Write::Payload(packet, data) => commit.set(owner.payload(packet), data.as_ref())?,
        Write::Notification(id, body) => commit.set(owner.notification(id), body.as_ref())?,
        Write::Backlog { partner, resource, member, listed } => {
            let backlog = Backlog { resource, member, owner: owner.clone() };
            commit.set(Backlog::key(&partner, resource, member), listed.then_some(&backlog))?;
        }
        Write::Abandoned(abandoned) => {
            Kept { abandoned: *abandoned, owner: owner.clone() }.put(commit, Expect::Anything)?;
        }
        Write::Receipt { receipt, first } => {
            let (key, expect) =
                (receipts::key(receipt.key), if first { Expect::Absent } else { Expect::Anything });
            match receipt.stage {
                Stage::Void => commit.delete(key, expect),
                _ => commit.put(key, expect, &receipt, Some(receipt.until))?,
            }
        }
    }
    Ok(())
}
