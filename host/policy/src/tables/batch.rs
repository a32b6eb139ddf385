//! Sorted rows, packed into one string.

/// Rows in order of key. A row with an empty value deletes its key.
///
/// Each row is a line with its key, a tab and its value, so it takes six bytes besides those two.
/// Neither a key nor compact JSON can hold a tab or a line feed. The store keeps the same text.
#[derive(Clone, Default)]
pub struct Batch {
    text: String,
    /// Where each line begins.
    starts: Vec<u32>,
}

impl Batch {
    /// Reads what [`Batch::as_str`] gave. Returns `None` unless it is whole lines, in order.
    pub fn parse(mut text: String) -> Option<Self> {
        let mut starts = Vec::new();
        let mut start = 0;
        let mut previous = "";
        for line in text.split_inclusive('\n') {
            let (key, _) = line.strip_suffix('\n')?.split_once('\t')?;
            if key <= previous {
                return None;
            }
            starts.push(u32::try_from(start).ok()?);
            start += line.len();
            previous = key;
        }
        text.shrink_to_fit();
        starts.shrink_to_fit();
        Some(Self { text, starts })
    }

    /// The rows, in the form in which they are stored.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.starts.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.starts.is_empty()
    }

    /// Each key and its value, in order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.after("")
    }

    /// Packs rows that are in order of key.
    pub(super) fn from_sorted<'a>(rows: impl Iterator<Item = (&'a str, &'a str)>) -> Self {
        let mut batch = Self::default();
        for (key, value) in rows {
            batch.push(key, value);
        }
        batch.text.shrink_to_fit();
        batch.starts.shrink_to_fit();
        batch
    }

    /// Adds a row at the end. Searches need the rows to be in order, which is the caller's concern.
    pub(super) fn push(&mut self, key: &str, value: &str) {
        // The bound on a table's size keeps this far below the maximum.
        self.starts.push(u32::try_from(self.text.len()).unwrap_or(u32::MAX));
        self.text.extend([key, "\t", value, "\n"]);
    }

    /// The key and the value of the row at `index`.
    pub(super) fn row(&self, index: usize) -> (&str, &str) {
        let offset = |index| self.starts.get(index).map_or(self.text.len(), |at| *at as usize);
        let line = self.text.get(offset(index)..offset(index + 1).saturating_sub(1));
        line.and_then(|line| line.split_once('\t')).unwrap_or_default()
    }

    pub(super) fn get(&self, key: &str) -> Option<&str> {
        let index = self.starts.binary_search_by(|start| self.key_at(*start).cmp(key)).ok()?;
        Some(self.row(index).1)
    }

    /// The rows whose keys come after `key`.
    pub(super) fn after<'a>(
        &'a self,
        key: &str,
    ) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        let first = self.starts.partition_point(|start| self.key_at(*start) <= key);
        (first..self.len()).map(|index| self.row(index))
    }

    fn key_at(&self, start: u32) -> &str {
        let rest = self.text.get(start as usize..).unwrap_or_default();
        rest.split_once('\t').map_or("", |(key, _)| key)
    }
}

/// The bytes that a row adds to [`Batch::as_str`].
pub(super) fn row_bytes(key: &str, value: &str) -> usize {
    key.len() + value.len() + 2
}
