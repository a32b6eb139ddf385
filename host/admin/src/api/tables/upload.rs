//! Reading the rows in a request's body.

use axum::extract::Request;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use scef_policy::tables::{Batch, Checked, MAX_PATCH_BYTES, MAX_TABLE_BYTES, Purpose};
use scef_web::Problem;
use scef_web::body::{self, JSON, MERGE_PATCH};
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::table_file::{CSV, CsvOptions, read_csv, read_json};

/// A body takes several times its size in memory until it is stored, so only this many large ones
/// are handled at a time. The others wait, unread.
static LARGE_UPLOADS: Semaphore = Semaphore::const_new(2);

/// A body that is known to be no longer than this never waits.
const SMALL_BYTES: usize = 2 << 20;

/// The checked rows of a request.
pub(super) struct Upload {
    pub batch: Batch,
    pub warnings: Vec<String>,
    /// Keep it until the rows are stored.
    pub _permit: Option<SemaphorePermit<'static>>,
}

impl Upload {
    pub(super) async fn read(request: Request, purpose: Purpose) -> Result<Self, Problem> {
        let headers = request.headers();
        let header = |name| headers.get(name).and_then(|value| value.to_str().ok());
        let length = header(CONTENT_LENGTH).and_then(|length| length.parse::<usize>().ok());
        let is_small = length.is_some_and(|length| length <= SMALL_BYTES);
        let csv = header(CONTENT_TYPE)
            .filter(|media_type| media_type.to_ascii_lowercase().starts_with(CSV))
            .map(CsvOptions::from_media_type)
            .transpose()
            .map_err(|error| {
                Problem::malformed(format!("Content-Type: {error}")).about("Content-Type", error)
            })?;

        let permit = if is_small { None } else { LARGE_UPLOADS.acquire().await.ok() };
        let bytes = match purpose {
            Purpose::Table => body::read(request, &[JSON, CSV], MAX_TABLE_BYTES).await?,
            Purpose::Patch => {
                body::read(request, &[MERGE_PATCH, JSON, CSV], MAX_PATCH_BYTES).await?
            }
        };
        let checked = off_thread(move || match csv {
            Some(options) => read_csv(&bytes, &options, purpose),
            None => read_json(&bytes, purpose),
        });
        let Checked { batch, warnings } =
            checked.await?.map_err(|error| Problem::invalid("rows", error))?;
        Ok(Self { batch, warnings, _permit: permit })
    }
}

/// Runs `work` where it holds up no request.
pub(super) async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Problem> {
    tokio::task::spawn_blocking(work).await.map_err(Problem::system)
}
