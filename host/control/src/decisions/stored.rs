//! A cluster's log, in its store, so that any host can read it and it outlives the host that wrote it.
//!
//! Hosts add chunks of lines to one numbered sequence. Whoever finds it too long deletes the oldest.

use std::collections::HashMap;
use std::io::{self, BufRead};

use bytes::Bytes;
use parking_lot::Mutex;
use scef_policy::{Decision, Digest, Document};
use scef_store::{Commit, CommitError, Expect, Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

use super::lines::{Encoder, Volumes};

const CHUNK_BYTES: usize = 256 << 10;
/// Chunks that are read at a time.
const VOLUME: u16 = 64;

/// Chunks that are written at a time.
const CHUNKS_IN_COMMIT: usize = 8;
/// An SLA up to this size is in every chunk that needs it.
const SMALL_SLA: usize = 4 << 10;

pub(super) struct Stored {
    store: Store,
    runtime: Handle,
    max_bytes: u64,
    placed: Mutex<Placed>,
}

/// The chunk that this host last wrote each larger SLA in, while later chunks can rely on that.
type Placed = HashMap<Digest, u64>;

/// A decision's line, and the SLA that must come before it.
struct Encoded {
    sla: Document,
    line: Vec<u8>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Span {
    first: u64,
    next: u64,
    bytes: u64,
}

fn span_key() -> Key {
    Key::new(Table::Host).text("decisions")
}

fn chunk_key(number: u64) -> Key {
    Key::new(Table::Decisions).number(number / u64::from(VOLUME)).number(number)
}

impl Stored {
    /// It must be called within the runtime.
    pub(super) fn new(store: Store, max_bytes: u64) -> Self {
        Self { store, runtime: Handle::current(), max_bytes, placed: Mutex::default() }
    }

    /// Whether chunk `number` can rely on an SLA in an `earlier` one. They must be read together.
    /// They must also be close, since the decisions cannot be read once the earlier is deleted.
    fn can_rely_on(&self, earlier: u64, number: u64) -> bool {
        let reach = self.max_bytes / CHUNK_BYTES as u64 / 16;
        let volume = u64::from(VOLUME);
        earlier / volume == number / volume && number.saturating_sub(earlier) <= reach
    }

    /// Makes chunk `number` of the first of `decisions`, and leaves the rest.
    fn chunk(
        &self,
        number: u64,
        decisions: &mut &[Encoded],
        placed: &mut Placed,
    ) -> io::Result<Bytes> {
        placed.retain(|_, earlier| self.can_rely_on(*earlier, number));
        let mut encoder = Encoder::begin()?;
        while encoder.text.len() < CHUNK_BYTES
            && let Some(Encoded { sla, line }) = decisions.split_off_first()
        {
            if sla.as_str().len() <= SMALL_SLA
                || *placed.entry(sla.digest()).or_insert(number) == number
            {
                encoder.add_sla(sla)?;
            }
            encoder.text.extend(line);
        }
        Ok(encoder.text.into())
    }

    /// Adds as many of `decisions` as one commit takes, and returns the rest.
    async fn add<'a>(&self, decisions: &'a [Encoded]) -> Result<&'a [Encoded], StoreError> {
        loop {
            let stored = self.store.get::<Span>(&span_key()).await?;
            let mut span = stored.as_ref().map(|stored| stored.value).unwrap_or_default();
            let end = span.next.min(span.first + u64::from(VOLUME));
            let mut placed = self.placed.lock().clone();
            placed.retain(|_, earlier| (span.first..span.next).contains(earlier));
            let mut commit = Commit::default();
            let mut rest = decisions;
            for _ in 0..CHUNKS_IN_COMMIT {
                if rest.is_empty() {
                    break;
                }
                let chunk = self.chunk(span.next, &mut rest, &mut placed)?;
                commit.set(chunk_key(span.next), Some(&chunk))?;
                span.next += 1;
                span.bytes += chunk.len() as u64;
            }
            // Chunks differ in size, so each read takes twice as many as the last.
            let mut count = 2;
            while span.bytes > self.max_bytes && span.first < end {
                let keys: Vec<_> =
                    (span.first..end.min(span.first + count)).map(chunk_key).collect();
                let oldest = self.store.get_many::<Bytes>(&keys).await?;
                for (key, chunk) in keys.into_iter().zip(oldest) {
                    if span.bytes <= self.max_bytes {
                        break;
                    }
                    commit.delete(key, Expect::Anything);
                    let size = chunk.map_or(0, |stored| stored.value.len() as u64);
                    span.bytes = span.bytes.saturating_sub(size);
                    span.first += 1;
                }
                count *= 2;
            }
            commit.put(span_key(), Expect::as_read(stored.as_ref()), &span, None)?;
            match self.store.commit(commit).await {
                Ok(()) => {
                    *self.placed.lock() = placed;
                    return Ok(rest);
                }
                Err(CommitError::Store(error)) => return Err(error),
                Err(_) => {}
            }
        }
    }
}

impl Volumes for Stored {
    fn numbers(&self) -> io::Result<Vec<u64>> {
        let stored =
            self.runtime.block_on(self.store.get::<Span>(&span_key())).map_err(io::Error::other)?;
        let Span { first, next, .. } = stored.map(|stored| stored.value).unwrap_or_default();
        Ok((first / u64::from(VOLUME)..next.div_ceil(VOLUME.into())).collect())
    }

    fn open(&self, number: u64) -> io::Result<Box<dyn BufRead>> {
        let prefix = Key::new(Table::Decisions).number(number);
        let chunks =
            self.runtime.block_on(self.store.all::<Bytes>(&prefix)).map_err(io::Error::other)?;
        Ok(Box::new(io::Cursor::new(chunks.concat())))
    }

    fn append(&self, decisions: Vec<Decision>) -> io::Result<()> {
        let encode = |decision: Decision| {
            let sla = decision.sla.clone();
            let mut encoder = Encoder::default();
            encoder.add_without_sla(decision)?;
            Ok(Encoded { sla, line: encoder.text })
        };
        let encoded: Vec<_> = decisions.into_iter().map(encode).collect::<io::Result<_>>()?;
        let mut rest = encoded.as_slice();
        while !rest.is_empty() {
            rest = self.runtime.block_on(self.add(rest)).map_err(io::Error::other)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use scef_core::id::RequestId;
    use scef_core::policy::{Api, Case, Verb};
    use scef_core::time::Timestamp;
    use scef_policy::{Answer, Question};

    use super::super::lines;
    use super::*;

    const SLA_BYTES: usize = 250 << 10;

    fn decision(sla: &Document) -> Decision {
        Decision {
            case: Case {
                request: RequestId::new(1),
                now: Timestamp::from_millis(0),
                partner: "acme".parse().unwrap(),
                attributes: Vec::new(),
            },
            question: Question::Authorize { api: Api::Nidd, action: Verb::Read, device: None },
            answer: Answer::Allow,
            calls: Vec::new(),
            chain: Default::default(),
            canary: false,
            sla: sla.clone(),
            subscriber: None,
            exceeded: None,
        }
    }

    /// Logs `batches` of 50 decisions under a large SLA. Returns the bytes that were written, and
    /// how many decisions are kept, each of which must be readable with that SLA.
    fn log(max_bytes: u64, batches: usize) -> (u64, usize) {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let store = Store::memory();
        let log = runtime.block_on(async { Stored::new(store.clone(), max_bytes) });
        let sla = serde_json::json!({"custom": "x".repeat(SLA_BYTES), "\"odd\"\n": 1});
        let sla: Document = serde_json::from_value(sla).unwrap();
        for _ in 0..batches {
            log.append(vec![decision(&sla); 50]).unwrap();
        }
        let written = store.io_stats().written;
        let volumes = || log.numbers().unwrap().into_iter().map(|number| log.open(number).unwrap());
        let kept = volumes().flat_map(BufRead::lines).map(Result::unwrap);
        let kept = kept.filter(|line| line.starts_with(r#"{"decision""#)).count();
        let entries = volumes().flat_map(|volume| lines::read(volume, ""));
        assert_eq!(entries.filter(|(_, found)| *found == sla).count(), kept);
        (written, kept)
    }

    #[test]
    fn a_large_sla_is_written_once_for_each_volume() {
        let (written, kept) = log(256 << 20, 100);
        assert_eq!(kept, 5000);
        let slas = 2 * SLA_BYTES as u64;
        assert!((slas..slas + 5000 * 400).contains(&written), "{written}");
    }

    #[test]
    fn a_short_log_does_not_rely_on_chunks_that_it_has_deleted() {
        let (_, kept) = log(1 << 20, 20);
        assert!((1..1000).contains(&kept), "{kept}");
    }
}
