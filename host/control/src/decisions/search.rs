//! Searching the log from its newest volume backwards.

use std::collections::VecDeque;
use std::io;

use scef_core::id::RequestId;
use scef_core::identity::PartnerId;
use scef_policy::Document;

use super::cursor::Cursor;
use super::entry::Entry;
use super::lines::{self, Volumes};

/// Which decisions to look for. The default matches all.
#[derive(Clone, Default)]
pub struct Filter {
    /// Only the decisions of this request.
    pub request: Option<RequestId>,
    /// Only this partner's.
    pub partner: Option<PartnerId>,
    /// Only those that refused their request.
    pub refused: bool,
    /// Only those before this one.
    pub older_than: Option<Cursor>,
}

/// Decisions, oldest first, each with its SLA, and the cursor of the page before.
type Page = (Vec<(Entry, Document)>, Option<Cursor>);

pub(super) fn search(volumes: &dyn Volumes, filter: &Filter, limit: usize) -> io::Result<Page> {
    let request = filter.request.map(|id| id.to_string());
    let partner = filter.partner.as_ref();
    let matches = |(entry, _): &(Entry, Document)| {
        request.as_ref().is_none_or(|id| *id == entry.id)
            && partner.is_none_or(|partner| *partner == entry.partner)
            && (!filter.refused || entry.reason.is_some())
    };
    // A line without this text cannot match, so it need not be parsed.
    let needle = request.as_deref().or(partner.map(PartnerId::as_str)).unwrap_or_default();

    let mut found = VecDeque::new();
    for number in volumes.numbers()?.into_iter().rev() {
        let cursor = filter.older_than.as_ref();
        if cursor.is_some_and(|cursor| cursor.volume < number) {
            continue;
        }

        let entries = lines::read(volumes.open(number)?, needle).filter(matches);
        let end = cursor.filter(|cursor| cursor.volume == number);
        let Some(mut older) = last_before(entries, end, limit - found.len()) else {
            // The cursor's decision has been rotated away, and so have all before it.
            break;
        };
        older.append(&mut found);
        found = older;

        if found.len() == limit {
            let next = found.front().map(|(oldest, _)| Cursor::new(number, oldest));
            return Ok((found.into(), next));
        }
    }
    Ok((found.into(), None))
}

/// The last `count` entries that come before `end`. Returns `None` if `end` is given and not found.
fn last_before(
    entries: impl Iterator<Item = (Entry, Document)>,
    end: Option<&Cursor>,
    count: usize,
) -> Option<VecDeque<(Entry, Document)>> {
    let mut last = VecDeque::new();
    for (entry, sla) in entries {
        if end.is_some_and(|cursor| cursor.is_at(&entry)) {
            return Some(last);
        }
        if last.len() == count {
            last.pop_front();
        }
        last.push_back((entry, sla));
    }
    end.is_none().then_some(last)
}
