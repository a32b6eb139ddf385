//! Storing a large subject as a head and pieces, so that a transaction writes only what it changes.
//!
//! A piece is one item of a subject's lists: a configuration, a buffered packet, a PFD application
//! or a CP set. Procedures know nothing of this. They are given the whole subject, and [`divide`]
//! finds what they changed by comparing it with the subject as it was.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::id::ResourceId;

/// One of a subject's collections of items.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct List {
    /// Distinguishes the list from the subject's other lists. It is a part of the keys of its
    /// pieces.
    pub tag: &'static str,
    /// The item that it belongs to, if it is a list within another.
    pub parent: Option<ResourceId>,
}

impl List {
    /// A list that belongs to the subject itself.
    pub(crate) const fn new(tag: &'static str) -> Self {
        Self { tag, parent: None }
    }

    /// A list that belongs to one of the subject's items.
    pub(crate) const fn within(tag: &'static str, parent: ResourceId) -> Self {
        Self { tag, parent: Some(parent) }
    }
}

/// Where in its subject a piece belongs.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    /// In a list whose order matters. Items are numbered as they arrive, and keep their numbers.
    Numbered(List, u64),
    /// In a list that is sorted by name.
    Named(List, String),
}

/// Marks a subject that is stored in pieces.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Division {
    /// New with each write, so that a copy of the whole subject can be checked against its head.
    pub stamp: u64,
    /// The numbers of each list's items, in order.
    #[serde(skip)]
    numbers: BTreeMap<List, Vec<u64>>,
}

/// A subject that can be stored in pieces. The defaults are for one that never is.
pub trait Divisible: Clone {
    /// One item, as a record of its own.
    type Piece;

    /// Up to this many items, one record is cheaper than several.
    const WHOLE_UP_TO: usize = usize::MAX;

    /// The list and the number of a piece, if its place is [numbered](Place::Numbered).
    fn position(_: &Self::Piece) -> Option<(List, u64)> {
        None
    }

    /// How the subject is divided, or `None` if it is stored whole.
    fn division(&self) -> Option<&Division> {
        None
    }

    /// Sets the division. Only [`divide`] and [`assemble`] need to call this.
    fn set_division(&mut self, _: Option<Division>) {}

    /// How many items the subject has.
    fn items(&self) -> usize {
        0
    }

    /// About how many bytes of memory its items take.
    fn weight(&self) -> usize {
        0
    }

    /// A copy with no items.
    fn head(&self) -> Self {
        self.clone()
    }

    /// Records the items that differ from those of `before`.
    fn compare(&self, _before: &Self, _: &mut Changes<Self::Piece>) {}

    /// Gives a head its items, which come in the order of their [places](Place).
    fn attach(&mut self, _: Vec<Self::Piece>) {}
}

/// What is to be written for a subject's items, in order. `None` deletes a piece.
pub type Writes<P> = Vec<(Place, Option<P>)>;

/// Decides whether `subject` is to be stored in pieces, and gives it a new `stamp` if so. Returns
/// the writes that bring the pieces of `before` up to date.
///
/// It is joined again only at half the size at which it is divided, so that a subject near that
/// size is not rewritten at every transaction.
pub fn divide<S: Divisible>(
    subject: &mut S,
    before: Option<&S>,
    stamp: impl FnOnce() -> u64,
) -> Writes<S::Piece> {
    let divided = before.filter(|before| before.division().is_some());
    let most = if divided.is_some() { S::WHOLE_UP_TO / 2 } else { S::WHOLE_UP_TO };
    if subject.items() <= most {
        subject.set_division(None);
        return before.map(remove).unwrap_or_default();
    }
    let mut changes = Changes::starting_from(divided.and_then(S::division));
    match divided {
        Some(before) => subject.compare(before, &mut changes),
        None => subject.compare(&subject.head(), &mut changes),
    }
    subject.set_division(Some(Division { stamp: stamp(), numbers: changes.numbers }));
    changes.writes
}

/// The writes that delete all the pieces of a stored subject.
pub fn remove<S: Divisible>(stored: &S) -> Writes<S::Piece> {
    let Some(division) = stored.division() else { return Writes::new() };
    let mut changes = Changes::starting_from(Some(division));
    stored.head().compare(stored, &mut changes);
    changes.writes
}

/// The whole subject, from its head and its pieces in the order of their [places](Place).
pub fn assemble<S: Divisible>(head: &S, pieces: Vec<S::Piece>) -> S {
    let stamp = head.division().map_or(0, |division| division.stamp);
    let mut division = Division { stamp, numbers: BTreeMap::new() };
    for (list, number) in pieces.iter().filter_map(S::position) {
        division.numbers.entry(list).or_default().push(number);
    }
    let mut subject = head.head();
    subject.set_division(Some(division));
    subject.attach(pieces);
    subject
}

/// Collects the differences between two states of a subject.
pub struct Changes<P> {
    numbers: BTreeMap<List, Vec<u64>>,
    writes: Writes<P>,
}

/// An item as it was and as it is; `None` where it is absent.
pub(crate) type Changed<'a, T> = (Option<&'a T>, Option<&'a T>);

impl<P> Changes<P> {
    fn starting_from(division: Option<&Division>) -> Self {
        let numbers = division.map(|division| division.numbers.clone()).unwrap_or_default();
        Self { numbers, writes: Writes::new() }
    }

    pub(crate) fn write(&mut self, place: Place, piece: Option<P>) {
        self.writes.push((place, piece));
    }

    /// Compares one list, whose items `id` tells apart, and returns those that have changed.
    ///
    /// Changing, removing or appending an item is one write. Any other order is stored correctly
    /// too, by writing the rest of the list again.
    pub(crate) fn list<'a, T: PartialEq, Id: PartialEq>(
        &mut self,
        list: List,
        before: &'a [T],
        after: &'a [T],
        id: impl Fn(&T) -> Id,
        piece: impl Fn(u64, &T) -> P,
    ) -> Vec<Changed<'a, T>> {
        let old_numbers = self.numbers.remove(&list).unwrap_or_default();
        let first_unused = old_numbers.last().map_or(0, |last| last + 1);
        let mut numbers = Vec::with_capacity(after.len());
        let mut changed = Vec::new();
        let mut remaining = after.iter().peekable();
        for (number, old) in old_numbers.into_iter().zip(before) {
            let new = remaining.next_if(|new| id(new) == id(old));
            numbers.extend(new.map(|_| number));
            if new != Some(old) {
                self.write(Place::Numbered(list, number), new.map(|new| piece(number, new)));
                changed.push((Some(old), new));
            }
        }
        for (number, new) in (first_unused..).zip(remaining) {
            numbers.push(number);
            self.write(Place::Numbered(list, number), Some(piece(number, new)));
            changed.push((None, Some(new)));
        }
        if !numbers.is_empty() {
            self.numbers.insert(list, numbers);
        }
        changed
    }
}
