//! Top-ups and resets: an operator's changes to one account.
//!
//! A credit with an id leaves a receipt in the same commit as its change. So after any failure,
//! there is either a receipt or nothing to repeat.

use std::time::Duration;

use scef_core::format::Format;
use scef_core::identity::{Imsi, PartnerId, UserId, excerpt};
use scef_core::meter::{Account, Adjustment, Change};
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;
use scef_store::{Commit, CommitError, Expect, Key, StoreError, Table};
use serde::{Deserialize, Serialize};

use crate::{Allowance, Allowances, Balance, Engine, MeteredDevice};

/// How long a receipt is kept. A billing system may send a whole month's orders again.
const RECEIPT_LIFETIME: Duration = Duration::from_hours(35 * 24);

/// An operator's request for a top-up or a reset.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credit {
    /// The partner whose limit it is.
    pub partner: PartnerId,
    /// Any name of the device, for a device's limit.
    pub device: Option<UserId>,
    /// The subscriber that is meant, if that name belongs to several.
    pub imsi: Option<Imsi>,
    /// The limit's [name](Allowance::name) or its [reference](Allowance::reference).
    pub limit: String,
    /// The amount to top up by. With `None`, the usage is reset instead.
    pub top_up: Option<u64>,
    /// Makes the credit count once, however often it is sent. Each partner has its own ids.
    pub id: Option<String>,
}

/// A credit that has taken effect.
#[derive(Clone, Debug)]
pub struct Credited {
    /// The balance as the credit left it.
    pub balance: Balance,
    /// Whether it was an earlier request with the same id that took effect.
    pub is_repeat: bool,
}

/// Why a credit failed. Only after [`CreditError::Store`] may it have taken effect.
#[derive(Debug, thiserror::Error)]
pub enum CreditError {
    /// Hosts of release 1 may share the store, and would drop the change.
    #[error(
        "top-ups and resets need the store's format 2; run `scef hosts upgrade` once every host is upgraded"
    )]
    OlderFormat,
    /// The partner has no such device.
    #[error("the partner has no NIDD configuration for {0}, alone or in a group")]
    UnknownDevice(UserId),
    /// The name has passed from one subscriber to another, and both are still configured.
    #[error("several subscribers are configured as {name}; give `imsi` too, as one of {imsis}")]
    AmbiguousDevice {
        /// The name that was given.
        name: UserId,
        /// The subscribers, separated by commas.
        imsis: String,
    },
    /// The name fits no limit, or several. The text says which limits there are.
    #[error("{0}")]
    Limit(String),
    /// The id came earlier with another request.
    #[error("this id has been used for another top-up or reset")]
    IdReused,
    /// The policies could not list their limits.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// The record that a credit with an id has been made.
#[derive(Serialize, Deserialize)]
struct Receipt {
    credit: Credit,
    balance: Balance,
    until: Timestamp,
}

impl Credit {
    fn receipt_key(&self) -> Option<Key> {
        Some(Key::new(Table::Credit).text(self.partner.as_str()).text(self.id.as_ref()?))
    }
}

impl Receipt {
    fn put(&self, commit: &mut Commit, key: Key, expect: Expect) -> Result<(), StoreError> {
        commit.put_in_format(Format::Two, key, expect, self, Some(self.until))
    }
}

impl Engine {
    /// Makes a top-up or a reset, together with whatever is in `commit`. A repeat commits neither.
    ///
    /// `device` finds the device that the credit names, if it names one. It is not awaited for a
    /// repeat, which gets the first answer even if the device or the limit has gone.
    pub async fn credit(
        &self,
        credit: &Credit,
        device: impl Future<Output = Result<Option<MeteredDevice>, CreditError>>,
        commit: Commit,
    ) -> Result<Credited, CreditError> {
        if self.store().read_format().await? < Format::Two {
            return Err(CreditError::OlderFormat);
        }
        if let Some(earlier) = self.earlier_credit(credit).await? {
            return Ok(earlier);
        }

        let devices = Vec::from_iter(device.await?);
        let allowances = self.allowances(&credit.partner, devices).await?;
        let allowance = choose(&allowances, credit).map_err(CreditError::Limit)?;
        match self.adjust(credit, allowance, commit).await {
            Ok(balance) => Ok(Credited { balance, is_repeat: false }),
            Err(CommitError::Store(error)) => Err(error.into()),
            // A request with the same id has overtaken this one.
            Err(_) => self.earlier_credit(credit).await?.ok_or(Refusal::Busy.into()),
        }
    }

    async fn earlier_credit(&self, credit: &Credit) -> Result<Option<Credited>, CreditError> {
        let Some(key) = credit.receipt_key() else { return Ok(None) };
        let Some(stored) = self.store().get::<Receipt>(&key).await? else { return Ok(None) };
        if stored.value.credit != *credit {
            return Err(CreditError::IdReused);
        }

        // A commit can be read a moment before it is on disk. Writing the receipt again waits for that.
        let mut commit = Commit::default();
        stored.value.put(&mut commit, key, Expect::Version(stored.version))?;
        self.store().commit_unless_changed(commit).await?;
        Ok(Some(Credited { balance: stored.value.balance, is_repeat: true }))
    }

    /// The store applies the change to the account as it finds it, so nothing that races is lost.
    /// The balance has to go into the same commit, so it is worked out from a read just before.
    async fn adjust(
        &self,
        credit: &Credit,
        allowance: &Allowance,
        mut commit: Commit,
    ) -> Result<Balance, CommitError> {
        let account = allowance.account.clone();
        let mut lock = self.lock(lock_key(&account));
        lock.acquire().await;
        let mut usage = self.store().usage(&account).await?;

        let now = self.clock().now();
        let adjustment = Adjustment {
            account,
            change: credit.top_up.map_or(Change::Reset, Change::TopUp),
            at: now,
            until: allowance.meter.span.end_from(now),
        };
        usage.adjust(&adjustment);
        let balance = Balance::new(allowance.clone(), &usage, now);
        commit.adjustments.push(adjustment);

        if let Some(key) = credit.receipt_key() {
            let until = now + RECEIPT_LIFETIME;
            let receipt = Receipt { credit: credit.clone(), balance: balance.clone(), until };
            receipt.put(&mut commit, key, Expect::Absent)?;
        }
        self.store().commit(commit).await?;
        Ok(balance)
    }
}

/// This host's credits to one owner take turns, so that each answer counts those before it.
fn lock_key(account: &Account) -> Key {
    Key::new(Table::Credit)
        .text(account.partner.as_ref().map_or("", PartnerId::as_str))
        .text(account.device.as_ref().map_or("", Imsi::as_str))
        .text(account.pool.as_deref().unwrap_or_default())
}

/// The allowance that a credit names, or an explanation of why there is no such one.
fn choose<'a>(allowances: &'a Allowances, credit: &Credit) -> Result<&'a Allowance, String> {
    let candidates = allowances.devices.first().unwrap_or(&allowances.shared);
    let mut matches: Vec<_> =
        candidates.iter().filter(|allowance| allowance.is_called(&credit.limit)).collect();
    // A limit that has the name comes before one that only has it as its key.
    if matches.iter().any(|allowance| allowance.meter.name.is_some()) {
        matches.retain(|allowance| allowance.meter.name.is_some());
    }

    let Some(lowest) = matches.iter().min_by_key(|allowance| allowance.meter.limit) else {
        return Err(explain_unknown(candidates, &allowances.shared, credit));
    };
    if matches.iter().any(|other| other.account != lowest.account) {
        let references = quoted(matches.iter().map(|allowance| allowance.reference()));
        return Err(format!(
            "several limits are called {:?}; give one of {references}",
            credit.limit
        ));
    }
    Ok(lowest)
}

fn explain_unknown(candidates: &[Allowance], shared: &[Allowance], credit: &Credit) -> String {
    let given = excerpt(&credit.limit);
    if shared.iter().any(|allowance| allowance.is_called(&credit.limit)) {
        return format!("all of the partner's devices share {given:?}, so name no device");
    }

    let names = quoted(candidates.iter().map(|allowance| allowance.name().to_owned()));
    let known =
        if names.is_empty() { "there is none".to_owned() } else { format!("there is {names}") };
    match &credit.device {
        Some(device) => format!("{device} has no limit {given:?} of its own; {known}"),
        None => format!(
            "the partner and its pools have no limit {given:?}; {known}. For a device's limit, name the device"
        ),
    }
}

/// Each of the texts once, in quotes and in alphabetical order.
fn quoted(texts: impl Iterator<Item = String>) -> String {
    let mut texts: Vec<_> = texts.map(|text| format!("{text:?}")).collect();
    texts.sort();
    texts.dedup();
    texts.join(", ")
}
