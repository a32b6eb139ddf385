//! The formats of stored data.

/// A stored format. Each holds all that the ones before it do.
///
/// A store has a format, and so has each record. A record takes the oldest format whose hosts read
/// and rewrite it without loss, so that an older host refuses it otherwise. A procedure may use a
/// format's shapes only once the store has that format: see
/// [`Transaction::format`](crate::transaction::Transaction::format).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Format {
    /// The format of release 1.
    One = 1,
    /// Adds group deliveries whose members' outcomes are records of their own, subjects that
    /// are [stored in pieces](crate::pieces), uplinks that a partner may still refuse, partners'
    /// [preferences](crate::notification::Preferences), devices' other names, the operator's tables,
    /// and all of [`meter`](crate::meter) beyond sliding windows.
    Two = 2,
}

impl Format {
    /// The newest format that this version reads and writes.
    pub const LATEST: Self = Self::Two;

    /// The number that stands for the format in records, files and answers.
    pub const fn number(self) -> u8 {
        self as u8
    }

    /// The format with this number, if this version knows it.
    pub fn from_number(number: u8) -> Option<Self> {
        [Self::One, Self::Two].into_iter().find(|format| format.number() == number)
    }
}
