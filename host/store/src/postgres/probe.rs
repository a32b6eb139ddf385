//! A periodic test write, which shows whether writes work while no request makes any.

use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::join4;

use super::failure::Failure;
use super::health::Activity;
use super::session::Session;
use super::transaction::{Changes, WRITE};
use super::writer::Writer;
use crate::{Key, Row, Table, Version};

const INTERVAL: Duration = Duration::from_secs(1);

// After a failure, the probe writes about as much as a large group does, so that it does not fit in
// what a full disk has left.
/// The number and size of the rows that stay in the table's own pages.
const ROWS: usize = 128;
const ROW_BYTES: usize = 1500;
/// The size of the one row that goes to the table's TOAST table.
const LARGE_ROW_BYTES: usize = 64 << 10;

/// Probes at each interval in which nothing was written, and at every interval after a failure.
pub(super) async fn run(writer: Writer) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        let has_failed = writer.health.has_failed(Activity::Writing);
        if writer.has_written.swap(false, Ordering::Relaxed) && !has_failed {
            continue;
        }

        let rows: Vec<_> = if has_failed {
            [ROW_BYTES; ROWS].into_iter().chain([LARGE_ROW_BYTES]).map(scratch_row).collect()
        } else {
            vec![scratch_row(0)]
        };
        let outcome = writer.pool.run(async |session| write_and_delete(session, &rows).await).await;
        if has_failed || outcome.is_err() {
            writer.health.record(Activity::Writing, &outcome);
        }
    }
}

/// Makes a row of random bytes, which cannot be compressed.
fn scratch_row(bytes: usize) -> (Key, Row) {
    let mut body = vec![0_u8; bytes];
    rand::fill(body.as_mut_slice());
    let key = Key::new(Table::Host).text("probe").id(rand::random());
    (key, Row { version: Version::default(), due: None, body: body.into() })
}

/// Uses the same statement as a commit, and so needs the same privileges and locks.
async fn write_and_delete(session: &Session, rows: &[(Key, Row)]) -> Result<(), Failure> {
    let write = session.prepare_cached(WRITE).await?;
    let mut insertions = Changes::default();
    let mut deletions = Changes::default();
    for (key, row) in rows {
        insertions.inserted.push(key, row);
        deletions.deleted.push(key.as_bytes());
    }

    let (begun, inserted, deleted, committed) = join4(
        session.batch_execute("BEGIN"),
        insertions.write(session, &write),
        deletions.write(session, &write),
        session.commit(),
    )
    .await;
    begun?;
    inserted.and(deleted).and(committed)
}
