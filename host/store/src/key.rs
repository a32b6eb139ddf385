//! Keys: a table, then parts that sort as their values do.

use std::ops::Bound;

use scef_core::meter::{Account, Unit};
use scef_core::time::millis;

macro_rules! tables {
    ($($(#[$doc:meta])* $name:ident = $tag:literal,)*) => {
        /// A kind of record. The tags are part of the stored format.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u8)]
        pub enum Table {
            $($(#[$doc])* $name = $tag,)*
        }

        impl Table {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$name => stringify!($name),)*
                }
            }
        }
    };
}

tables! {
    /// Single records, by name.
    Meta = 1,
    /// By partner id.
    Partner = 2,
    /// By policy name and revision number.
    Revision = 3,
    /// By IMSI.
    Device = 4,
    /// By partner, API and resource: the subject that holds it.
    Listing = 5,
    /// By owner and packet.
    Payload = 6,
    /// By owner, resource and sequence number. Also by kind and partner: backlogs and abandoned ones.
    Notification = 7,
    /// By account.
    Usage = 8,
    /// By resource.
    Group = 9,
    /// By group and page.
    Members = 10,
    /// By partner: its PFDs.
    Catalogue = 11,
    /// By subscriber or name: its CP sets.
    Patterns = 12,
    /// By kind and name: the subject that holds it.
    Claim = 13,
    /// By time: accounting records that have yet to be exported.
    Accounting = 14,
    /// By payer and device: the sums of what has been exported.
    Total = 15,
    /// By policy name and chain version: what was done to it.
    History = 16,
    /// By the hash of a partner's idempotency key.
    Receipt = 17,
    /// By the prefix of the records that it counts.
    Count = 18,
    /// By time, latest first: what operators have done.
    Audit = 19,
    /// By group and packet: how many members it goes to. Then by member: the outcome. Format 2.
    Tally = 20,
    /// By owner and place: the items of a subject that is too large for one record. Format 2.
    Piece = 21,
    /// By partner: what it has chosen for its notifications. Format 2.
    Preferences = 22,
    /// By host: how far it has got with its accounting files.
    Cursor = 128,
    /// By name: what the hosts of a cluster need to know of each other.
    Host = 129,
    /// By digest, in a cluster.
    Module = 130,
    /// By digest and number.
    ModulePart = 131,
    /// By volume and number: a cluster's decision log.
    Decisions = 132,
}

/// From this tag on, a table belongs to one installation, and is in no snapshot.
pub(crate) const LOCAL: u8 = 128;

impl Table {
    pub fn is_portable(self) -> bool {
        (self as u8) < LOCAL
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(Vec<u8>);

impl Key {
    /// The prefix of every key in `table`.
    pub fn new(table: Table) -> Self {
        let mut bytes = Vec::with_capacity(48);
        bytes.push(table as u8);
        Self(bytes)
    }

    /// Ends with 0xFF, which no UTF-8 text holds, so that no part is a prefix of another.
    pub fn text(mut self, part: &str) -> Self {
        self.0.extend(part.bytes().chain([0xff]));
        self
    }

    pub fn number(mut self, part: u64) -> Self {
        self.0.extend(part.to_be_bytes());
        self
    }

    pub fn id(mut self, part: u128) -> Self {
        self.0.extend(part.to_be_bytes());
        self
    }

    /// Another record's whole key, for records that belong to it.
    pub fn owner(mut self, owner: &Self) -> Self {
        self.0.extend(&owner.0);
        self
    }

    /// The record that every store has, whose format is the store's.
    pub fn format() -> Self {
        Self::new(Table::Meta).text("format")
    }

    /// The number of records under `prefix`, if commits count them.
    pub fn count(prefix: &Self) -> Self {
        Self::new(Table::Count).owner(prefix)
    }

    pub(crate) fn usage(account: &Account) -> Self {
        Self::new(Table::Usage)
            .text(account.partner.as_str())
            .text(account.device.as_ref().map_or("", |imsi| imsi.as_str()))
            .text(&account.key)
            .text(if account.unit == Unit::Bytes { "b" } else { "m" })
            .number(millis(account.window))
    }

    pub fn table(&self) -> Option<Table> {
        Table::ALL.iter().copied().find(|table| self.0.first() == Some(&(*table as u8)))
    }

    /// The first part, if it is text.
    pub fn first_text(&self) -> Option<&str> {
        str::from_utf8(self.0.get(1..)?.split(|byte| *byte == 0xff).next()?).ok()
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.to_vec())
    }

    /// The first bytes that no key with this prefix reaches.
    pub(crate) fn end(&self) -> Vec<u8> {
        let mut end = self.0.clone();
        while end.pop_if(|last| *last == 0xff).is_some() {}
        // A table's tag is never 0xFF, so there is a byte to add to.
        end.last_mut().into_iter().for_each(|last| *last += 1);
        end
    }

    /// Where a scan of this prefix starts.
    pub(crate) fn start<'a>(&'a self, after: Option<&'a Self>) -> Bound<&'a Self> {
        after.filter(|after| *after >= self).map_or(Bound::Included(self), Bound::Excluded)
    }
}
