//! What must be true of a run's history: the delivery guarantee of `docs/operations.md`.

/// Ends a check with a description of what is wrong.
macro_rules! require {
    ($holds:expr, $($otherwise:tt)+) => {
        if !$holds {
            return Err(format!($($otherwise)+));
        }
    };
}

mod alerts;
mod arrivals;
mod downlinks;
mod group;
mod ledger;
mod meters;
mod rules;
mod tariffs;
mod uplinks;
mod visited;

use scef_core::accounting::Record;
use scef_core::policy::Direction;
use scef_store::{Key, Store, Table};
use serde::de::IgnoredAny;

use self::downlinks::Packet;
use self::ledger::Ledger;
use super::Run;
use super::devices::device_of_imsi;
use super::history::{History, Notified, Seen};
use super::hosts::Site;
use super::operator::OperatorPlan;
use super::plan::Plan;

type Verdict<T = ()> = Result<T, String>;

/// What the checks look at.
struct Evidence<'a> {
    plan: &'a Plan,
    history: &'a History,
    /// In order of arrival, without their repeats.
    notifications: Vec<&'a Notified>,
    /// The home SCEF's accounting records.
    records: Vec<Record>,
}

/// The cases that the checks come upon.
type Cases = Vec<&'static str>;

fn records_of(records: &[Record], device: usize, direction: Direction) -> Vec<&Record> {
    let is_its =
        |record: &&Record| device_of_imsi(&record.imsi) == device && record.direction == direction;
    records.iter().filter(is_its).collect()
}

async fn require_empty(store: &Store, table: Table) -> Verdict {
    let left = store.all::<IgnoredAny>(&Key::new(table)).await.unwrap().len();
    require!(left == 0, "{left} records of {table:?} are left");
    Ok(())
}

async fn accounting(store: &Store) -> Vec<Record> {
    store.all(&Key::new(Table::Accounting)).await.unwrap()
}

/// A notification may come again, with the same id and content.
fn distinct<'a>(notifications: &'a [Notified], cases: &mut Cases) -> Verdict<Vec<&'a Notified>> {
    let mut firsts: Vec<&Notified> = Vec::new();
    for notified in notifications {
        let Notified { id, event, .. } = notified;
        match firsts.iter().find(|first| first.id == *id) {
            Some(first) => {
                require!(first.event == *event, "{id} was both {:?} and {event:?}", first.event);
                cases.push("a repeated notification");
            }
            None => firsts.push(notified),
        }
    }
    Ok(firsts)
}

impl Run {
    /// Returns how often each kind of thing happened.
    pub async fn check(&self) -> Verdict<Seen> {
        let history = std::mem::take(&mut *self.history.lock());
        require!(history.flaws.is_empty(), "{}", history.flaws.join("; "));
        require!(
            self.fate.has_faults() || history.doubts.is_empty(),
            "a request on T7 went unanswered without any fault"
        );
        let home = self.store(Site::Home);
        let visited = self.store(Site::Visited);
        for store in [&home, &visited] {
            require_empty(store, Table::Payload).await?;
            require_empty(store, Table::Notification).await?;
        }
        require_empty(&home, Table::Tally).await?;
        let counts = home.all::<u64>(&Key::count(&Key::new(Table::Notification))).await.unwrap();
        require!(counts.is_empty(), "abandoned notifications are still counted: {counts:?}");
        if self.plan.group.is_some_and(|group| group.deleted) {
            require_empty(&home, Table::Group).await?;
            require_empty(&home, Table::Members).await?;
        }

        let mut cases = Cases::new();
        let evidence = Evidence {
            plan: &self.plan,
            history: &history,
            notifications: distinct(&history.notifications, &mut cases)?,
            records: accounting(&home).await,
        };
        let mut packets = downlinks::of_each_device(&evidence, &mut cases)?;
        group::add_to_each_member(&evidence, &mut packets, &mut cases)?;
        let visited_records = accounting(&visited).await;
        for (device, packets) in packets.iter().enumerate() {
            let mut check_device = || {
                downlinks::check(&evidence, device, packets)?;
                arrivals::check(&evidence, device, packets, &mut cases)?;
                uplinks::check(&evidence, device, &mut cases)?;
                visited::check(&evidence, device, &visited_records)
            };
            check_device().map_err(|flaw| format!("device {device}: {flaw}"))?;
        }
        match self.plan.operator {
            Some(plan) => self.check_operator(plan, &evidence, &packets, &mut cases).await?,
            None => meters::check(&self.plan, &home, &packets).await?,
        }

        let mut seen = history.seen.clone();
        for case in cases {
            *seen.entry(case).or_default() += 1;
        }
        Ok(seen)
    }

    async fn check_operator(
        &self,
        plan: OperatorPlan,
        evidence: &Evidence<'_>,
        packets: &[Vec<Packet<'_>>],
        cases: &mut Cases,
    ) -> Verdict {
        let journal = &evidence.history.journal;
        rules::check_departures(journal, cases)?;

        let ledger = Ledger::new(plan, journal)?;
        for (device, packets) in packets.iter().enumerate() {
            rules::check_endings(evidence, &ledger, device, packets, cases)
                .and_then(|()| tariffs::check_device(evidence, &ledger, device, packets, cases))
                .map_err(|flaw| format!("device {device}: {flaw}"))?;
        }
        let home = self.store(Site::Home);
        let sums = tariffs::check_balances(evidence, &ledger, &home, self.clock.now(), cases)
            .await
            .and_then(|()| tariffs::check_payments(evidence, &ledger, cases))
            .and_then(|()| alerts::check(evidence, &ledger, cases));
        if sums.is_err() && ledger.has_overtaking() {
            self.trace(format_args!("after an overtaking: {sums:?}"));
            cases.push("a balance that a credit's overtaking left off");
            return Ok(());
        }
        sums
    }
}
