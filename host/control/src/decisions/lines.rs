//! Writing and reading the log's lines. Each volume of lines can be read without the others.

use std::collections::{HashMap, HashSet};
use std::io::{self, BufRead, Write};

use scef_policy::{Decision, Digest, Document};

use super::entry::{Entry, Line};

pub(super) const FORMAT: u32 = 1;

/// Where the log is kept. Its methods block.
pub(super) trait Volumes: Send + Sync {
    /// The volumes' numbers, oldest first.
    fn numbers(&self) -> io::Result<Vec<u64>>;

    /// Opens a volume. One that has just been rotated away reads as empty.
    fn open(&self, number: u64) -> io::Result<Box<dyn BufRead>>;

    /// Writes decisions at the end of the log, and deletes the oldest to make room.
    fn append(&self, decisions: Vec<Decision>) -> io::Result<()>;
}

/// Makes the lines of one volume.
#[derive(Default)]
pub(super) struct Encoder {
    /// The SLAs that the volume has already.
    slas: HashSet<Digest>,
    pub text: Vec<u8>,
}

impl Encoder {
    /// An encoder for a new volume, which starts with a [`Line::Format`].
    pub(super) fn begin() -> io::Result<Self> {
        let mut encoder = Self::default();
        encoder.line(&Line::Format(FORMAT))?;
        Ok(encoder)
    }

    pub(super) fn add(&mut self, decision: Decision) -> io::Result<()> {
        self.add_sla(&decision.sla)?;
        self.add_without_sla(decision)
    }

    /// Adds a decision whose SLA the caller puts in the volume separately.
    pub(super) fn add_without_sla(&mut self, decision: Decision) -> io::Result<()> {
        let digest = decision.sla.digest();
        self.line(&Line::Decision(Box::new(Entry::new(decision, digest))))
    }

    /// Writes a [`Line::Sla`], unless it has done so already.
    pub(super) fn add_sla(&mut self, sla: &Document) -> io::Result<()> {
        let digest = sla.digest();
        if self.slas.insert(digest) {
            // The text is compact JSON already. Serializing the document would parse it first.
            let document = sla.as_str();
            writeln!(self.text, r#"{{"sla":{{"digest":"{digest}","document":{document}}}}}"#)?;
        }
        Ok(())
    }

    fn line(&mut self, line: &Line) -> io::Result<()> {
        serde_json::to_writer(&mut self.text, line)?;
        self.text.push(b'\n');
        Ok(())
    }
}

/// Reads the decisions whose lines contain `needle`, each with its SLA.
///
/// A line that a crash has torn is skipped. Reading stops at lines of a format that is not known.
pub(super) fn read(
    volume: Box<dyn BufRead>,
    needle: &str,
) -> impl Iterator<Item = (Entry, Document)> {
    let mut slas = HashMap::new();
    volume
        .lines()
        .map_while(Result::ok)
        .filter(move |text| !text.starts_with("{\"decision\"") || text.contains(needle))
        .filter_map(|text| serde_json::from_str(&text).ok())
        .take_while(|line| !matches!(line, Line::Format(format) if *format != FORMAT))
        .filter_map(move |line| match line {
            Line::Format(_) => None,
            Line::Sla { digest, document } => {
                slas.entry(digest).or_insert(document);
                None
            }
            Line::Decision(entry) => slas.get(&entry.sla).cloned().map(|sla| (*entry, sla)),
        })
}
