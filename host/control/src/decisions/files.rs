//! The log's rotating files, each of which can be read without the others.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File, OpenOptions};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use scef_policy::{Decision, Digest, Document};

use super::Settings;
use super::entry::{Entry, Line};

const FORMAT: u32 = 1;

/// Oldest first, each with its number.
pub(super) fn list(directory: &Path) -> io::Result<Vec<(u64, PathBuf)>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        let name = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".jsonl"));
        files.extend(
            name.and_then(|number| number.parse().ok()).map(|number| (number, path.clone())),
        );
    }
    files.sort();
    Ok(files)
}

pub(super) struct Writer {
    file: BufWriter<File>,
    pub(super) length: u64,
    slas: HashSet<Digest>,
}

impl Writer {
    /// Goes on with the last file if it has room and ends in a whole line, so that restarts do not
    /// use the files up. Otherwise begins the next, and deletes the oldest to make room for it.
    pub(super) fn begin(directory: &Path, settings: &Settings) -> io::Result<Self> {
        fs::create_dir_all(directory)?;
        let files = list(directory)?;
        if let Some(writer) = files.last().and_then(|(_, path)| Self::resume(path, settings)) {
            return Ok(writer);
        }
        for (_, old) in files.iter().rev().skip(settings.files.saturating_sub(1)) {
            fs::remove_file(old)?;
        }
        let number = files.last().map_or(0, |(number, _)| number + 1);
        let path = directory.join(format!("{number:010}.jsonl"));
        // The lines name subscribers.
        let file = OpenOptions::new().write(true).create_new(true).mode(0o640).open(path)?;
        let mut writer = Self {
            file: BufWriter::with_capacity(256 << 10, file),
            length: 0,
            slas: HashSet::new(),
        };
        writer.line(&Line::Format(FORMAT))?;
        Ok(writer)
    }

    fn resume(path: &Path, settings: &Settings) -> Option<Self> {
        let file = OpenOptions::new().read(true).append(true).open(path).ok()?;
        let (length, mut last, mut first) = (file.metadata().ok()?.len(), [0], String::new());
        file.read_exact_at(&mut last, length.checked_sub(1)?).ok()?;
        BufReader::new(&file).read_line(&mut first).ok()?;
        let ours = matches!(serde_json::from_str(&first), Ok(Line::Format(FORMAT)));
        let whole = ours && last == *b"\n" && length < settings.rotate_bytes;
        whole.then(|| Self {
            file: BufWriter::with_capacity(256 << 10, file),
            length,
            slas: HashSet::new(),
        })
    }

    pub(super) fn write(&mut self, decision: Decision) -> io::Result<()> {
        let digest = decision.sla.digest();
        if self.slas.insert(digest) {
            self.line(&Line::Sla { digest, document: decision.sla.clone() })?;
        }
        self.line(&Line::Decision(Box::new(Entry::new(decision, digest))))
    }

    fn line(&mut self, line: &Line) -> io::Result<()> {
        let mut text = Vec::with_capacity(1024);
        serde_json::to_writer(&mut text, line)?;
        text.push(b'\n');
        self.length += text.len() as u64;
        self.file.write_all(&text)
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// A file's decisions whose lines hold `text`, each with its SLA. A file that has just been rotated
/// away has none, and a line that a crash has torn is passed over.
pub(super) fn read<'a>(
    path: &Path,
    text: &'a str,
) -> impl Iterator<Item = (Entry, Document)> + use<'a> {
    let lines = File::open(path)
        .into_iter()
        .flat_map(|file| BufReader::new(file).lines().map_while(Result::ok));
    let mut slas = HashMap::new();
    let wanted =
        lines.filter(move |line| !line.starts_with("{\"decision\"") || line.contains(text));
    let parsed = wanted.filter_map(|line| serde_json::from_str(&line).ok());
    parsed.take_while(|line| !matches!(line, Line::Format(format) if *format != FORMAT)).filter_map(
        move |line| match line {
            Line::Format(_) => None,
            Line::Sla { digest, document } => {
                slas.insert(digest, document);
                None
            }
            Line::Decision(entry) => slas.get(&entry.sla).cloned().map(|sla| (*entry, sla)),
        },
    )
}
