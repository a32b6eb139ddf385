//! A cluster's log, in its store, so that any host can read it and it outlives the host that wrote it.
//!
//! Hosts add chunks of lines to one numbered sequence. A host that finds the sequence too long
//! deletes the oldest chunks.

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

/// A volume is what is read at a time.
const CHUNKS_IN_VOLUME: u16 = 64;

const CHUNKS_IN_COMMIT: usize = 8;

/// An SLA up to this size is repeated in every chunk that needs it.
const SMALL_SLA_BYTES: usize = 4 << 10;

pub(super) struct StoreVolumes {
    store: Store,
    runtime: Handle,
    max_bytes: u64,
    sla_chunks: Mutex<SlaChunks>,
}

/// The chunk in which this host last wrote each larger SLA, for as long as later chunks can rely
/// on that copy.
type SlaChunks = HashMap<Digest, u64>;

/// A decision's line, and the SLA that must come before it.
struct Encoded {
    sla: Document,
    line: Vec<u8>,
}

/// Which chunks the log has.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Span {
    /// The number of the oldest chunk.
    first: u64,
    /// The number that the next chunk will get.
    next: u64,
    /// The size of all the chunks together.
    bytes: u64,
}

fn span_key() -> Key {
    Key::new(Table::Host).text("decisions")
}

fn chunk_key(number: u64) -> Key {
    Key::new(Table::Decisions).number(number / u64::from(CHUNKS_IN_VOLUME)).number(number)
}

impl StoreVolumes {
    /// This must be called within the async runtime, which the blocking methods then use.
    pub(super) fn new(store: Store, max_bytes: u64) -> Self {
        Self { store, runtime: Handle::current(), max_bytes, sla_chunks: Mutex::default() }
    }

    /// Whether chunk `number` can rely on an SLA in an `earlier` one. The two must be in one
    /// volume. They must also be close, since the later is unreadable once the earlier is deleted.
    fn can_rely_on(&self, earlier: u64, number: u64) -> bool {
        let reach = self.max_bytes / CHUNK_BYTES as u64 / 16;
        let volume = u64::from(CHUNKS_IN_VOLUME);
        earlier / volume == number / volume && number.saturating_sub(earlier) <= reach
    }

    /// Makes chunk `number`, taking as many decisions as fit from the front of `decisions`.
    fn encode_chunk(
        &self,
        number: u64,
        decisions: &mut &[Encoded],
        sla_chunks: &mut SlaChunks,
    ) -> io::Result<Bytes> {
        sla_chunks.retain(|_, earlier| self.can_rely_on(*earlier, number));
        let mut encoder = Encoder::begin()?;
        while encoder.text.len() < CHUNK_BYTES
            && let Some(Encoded { sla, line }) = decisions.split_off_first()
        {
            if sla.as_str().len() <= SMALL_SLA_BYTES
                || *sla_chunks.entry(sla.digest()).or_insert(number) == number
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
            let deletable_end = span.next.min(span.first + u64::from(CHUNKS_IN_VOLUME));
            let mut sla_chunks = self.sla_chunks.lock().clone();
            sla_chunks.retain(|_, earlier| (span.first..span.next).contains(earlier));

            let mut commit = Commit::default();
            let mut rest = decisions;
            for _ in 0..CHUNKS_IN_COMMIT {
                if rest.is_empty() {
                    break;
                }
                let chunk = self.encode_chunk(span.next, &mut rest, &mut sla_chunks)?;
                commit.set(chunk_key(span.next), Some(&chunk))?;
                span.next += 1;
                span.bytes += chunk.len() as u64;
            }
            self.delete_oldest(&mut span, deletable_end, &mut commit).await?;
            commit.put(span_key(), Expect::as_read(stored.as_ref()), &span, None)?;

            match self.store.commit(commit).await {
                Ok(()) => {
                    *self.sla_chunks.lock() = sla_chunks;
                    return Ok(rest);
                }
                Err(CommitError::Store(error)) => return Err(error),
                // Another host has added to the log first.
                Err(_) => {}
            }
        }
    }

    /// Deletes chunks below number `end`, oldest first, until the log is within its size.
    async fn delete_oldest(
        &self,
        span: &mut Span,
        end: u64,
        commit: &mut Commit,
    ) -> Result<(), StoreError> {
        // A chunk's size is known only once it is read, so each read takes twice as many as the last.
        let mut count = 2;
        while span.bytes > self.max_bytes && span.first < end {
            let keys: Vec<_> = (span.first..end.min(span.first + count)).map(chunk_key).collect();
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
        Ok(())
    }
}

impl Volumes for StoreVolumes {
    fn numbers(&self) -> io::Result<Vec<u64>> {
        let stored =
            self.runtime.block_on(self.store.get::<Span>(&span_key())).map_err(io::Error::other)?;
        let Span { first, next, .. } = stored.map(|stored| stored.value).unwrap_or_default();
        Ok((first / u64::from(CHUNKS_IN_VOLUME)..next.div_ceil(CHUNKS_IN_VOLUME.into())).collect())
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
    use scef_core::api::Api;
    use scef_core::id::RequestId;
    use scef_core::policy::{RequestContext, Verb};
    use scef_core::time::Timestamp;
    use scef_policy::{Answer, Question};

    use super::super::lines;
    use super::*;

    const SLA_BYTES: usize = 250 << 10;

    fn decision(sla: &Document) -> Decision {
        Decision {
            context: RequestContext {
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
        let log = runtime.block_on(async { StoreVolumes::new(store.clone(), max_bytes) });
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
