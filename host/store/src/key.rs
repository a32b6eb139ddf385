//! Keys and tables. A key is a table's tag, followed by parts that sort as their values do.

use std::ops::Bound;

use scef_core::meter::{Account, Term, Unit};
use scef_core::time::millis;

macro_rules! tables {
    ($($(#[$doc:meta])* $name:ident = $tag:literal,)*) => {
        /// A kind of record. The tags are part of the stored format, and the names are shown to users.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u8)]
        pub enum Table {
            $($(#[$doc])* $name = $tag,)*
        }

        impl Table {
            /// Every table, in the order of their tags.
            pub const ALL: &[Self] = &[$(Self::$name),*];

            /// The variant's name.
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
    /// Partners, by id.
    Partner = 2,
    /// Revisions of policies, by policy name and revision number.
    Revision = 3,
    /// Devices, by IMSI.
    Device = 4,
    /// An index from a partner, an API and a resource to the subject that holds the resource.
    Listing = 5,
    /// The payloads of packets, by subject and packet.
    Payload = 6,
    /// Notifications, by subject, resource and sequence number. It also has the backlogs and the
    /// abandoned notifications, by kind and partner.
    Notification = 7,
    /// What has been charged to meters, by account.
    Usage = 8,
    /// Groups, by resource id.
    Group = 9,
    /// The members of groups, by group and page.
    Members = 10,
    /// PFDs, by partner.
    Catalogue = 11,
    /// CP sets, by subscriber or device name.
    Patterns = 12,
    /// An index from a name, by its kind, to the subject that has claimed it.
    Claim = 13,
    /// Accounting records that have yet to be exported, by time.
    Accounting = 14,
    /// The sums of the exported accounting records, by payer and device.
    Total = 15,
    /// The changes made to policies, by policy name and chain version.
    History = 16,
    /// The receipts of idempotent requests, by the hash of a partner's idempotency key.
    Receipt = 17,
    /// Counters of records, by the prefix of the records that they count.
    Count = 18,
    /// The operators' actions, by time, latest first.
    Audit = 19,
    /// The progress of a packet to a group: the number of members by group and packet, and under
    /// that each member's outcome. It needs format 2.
    Tally = 20,
    /// The items of subjects that are too large for one record, by subject and position. It needs
    /// format 2.
    Piece = 21,
    /// Notification preferences, by partner. It needs format 2.
    Preferences = 22,
    /// Crossings of meters' thresholds, by partner and time. It needs format 2.
    Alert = 23,
    /// The operator's tables, by name, and lists of the records of rows that are in none. It needs
    /// format 2.
    TableHead = 24,
    /// The rows of those tables, many to a record, by table, series and number. It needs format 2.
    TableRows = 25,
    /// The queues of alerts, by partner and number. It needs format 2.
    AlertQueue = 26,
    /// The sums of the exported accounting records, by payer, tag and day. It needs format 2.
    TagTotal = 27,
    /// The receipts of top-ups and resets, by partner and id. It needs format 2.
    Credit = 28,
    /// How far the export to accounting files has got, by host.
    Cursor = 128,
    /// State that the hosts of a cluster share, such as locks, by name.
    Host = 129,
    /// A cluster's Wasm modules, by digest.
    Module = 130,
    /// The bytes of those modules, by digest and part number.
    ModulePart = 131,
    /// A cluster's decision log, by volume and number.
    Decisions = 132,
}

/// From this tag on, a table belongs to one installation, and is in no snapshot.
pub(crate) const FIRST_LOCAL_TAG: u8 = 128;

impl Table {
    pub(crate) fn from_tag(tag: u8) -> Option<Self> {
        Self::ALL.iter().copied().find(|table| *table as u8 == tag)
    }

    /// Whether the table's records are in snapshots, and so move to another installation with a
    /// backup.
    pub fn is_portable(self) -> bool {
        (self as u8) < FIRST_LOCAL_TAG
    }
}

/// The key of a record, or a prefix of such keys. It is built by appending parts to [`Key::new`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(Vec<u8>);

impl Key {
    /// The prefix of every key in `table`.
    pub fn new(table: Table) -> Self {
        let mut bytes = Vec::with_capacity(48);
        bytes.push(table as u8);
        Self(bytes)
    }

    /// Appends text. It is terminated by 0xFF, which UTF-8 never contains, so that no part is a
    /// prefix of another.
    pub fn text(mut self, part: &str) -> Self {
        self.0.extend(part.bytes().chain([0xff]));
        self
    }

    /// Appends a number, in big-endian order.
    pub fn number(mut self, part: u64) -> Self {
        self.0.extend(part.to_be_bytes());
        self
    }

    /// Appends a 128-bit id, in big-endian order.
    pub fn id(mut self, part: u128) -> Self {
        self.0.extend(part.to_be_bytes());
        self
    }

    /// Appends the whole key of the record that this record belongs to.
    pub fn owner(mut self, owner: &Self) -> Self {
        self.0.extend(&owner.0);
        self
    }

    /// The key of the record that every store has, and whose format is the store's.
    pub fn format() -> Self {
        Self::new(Table::Meta).text("format")
    }

    /// The key of the number of records under `prefix`, which
    /// [`Commit::count`](crate::Commit::count) maintains.
    pub fn count(prefix: &Self) -> Self {
        Self::new(Table::Count).owner(prefix)
    }

    /// A pool's key has no partner, and the pool's name in place of a device.
    pub(crate) fn usage(account: &Account) -> Self {
        let device = account.device.as_ref().map(|imsi| imsi.as_str());
        let key = Self::new(Table::Usage)
            .text(account.partner.as_ref().map_or("", |partner| partner.as_str()))
            .text(device.or(account.pool.as_deref()).unwrap_or(""))
            .text(&account.key)
            .text(if account.unit == Unit::Bytes { "b" } else { "m" });
        match account.term {
            Term::Window(window) => key.number(millis(window)),
            Term::Calendar(interval) => key.text(interval.name()),
        }
    }

    /// The key's table, unless its tag is unknown.
    pub fn table(&self) -> Option<Table> {
        Table::from_tag(*self.0.first()?)
    }

    /// The first part, if it is text.
    pub fn first_text(&self) -> Option<&str> {
        let parts = self.0.get(1..)?;
        let first = parts.split(|byte| *byte == 0xff).next()?;
        str::from_utf8(first).ok()
    }

    /// The key as it is stored.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The inverse of [`Key::as_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.to_vec())
    }

    /// The exclusive upper bound of the keys that have this prefix.
    pub(crate) fn end(&self) -> Vec<u8> {
        let mut end = self.0.clone();
        while end.pop_if(|last| *last == 0xff).is_some() {}
        // A table's tag is never 0xFF, so there is a byte to add to.
        if let Some(last) = end.last_mut() {
            *last += 1;
        }
        end
    }

    /// The lower bound of a scan of this prefix that resumes after `after`.
    pub(crate) fn start<'a>(&'a self, after: Option<&'a Self>) -> Bound<&'a Self> {
        match after {
            Some(after) if after >= self => Bound::Excluded(after),
            _ => Bound::Included(self),
        }
    }
}
