//! A partner's latest scenarios on a host.

use std::collections::VecDeque;
use std::io;
use std::ops::ControlFlow;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use scef_engine::{Engine, new_request_id};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::OwnedSemaphorePermit;

use super::{Environment, Report, Scenario, play};

const KEPT: usize = 8;

/// How long a scenario stands back before it looks at the live load again.
const PAUSE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(crate) struct Runs(Mutex<VecDeque<Arc<Mutex<Run>>>>);

#[derive(Default, Serialize)]
struct Run {
    id: String,
    name: String,
    progress: f64,
    error: Option<String>,
    report: Option<Report>,
}

impl Runs {
    pub(crate) fn list(&self) -> Value {
        self.0.lock().iter().map(|run| json!(*run.lock())).collect()
    }

    /// Plays it on a thread of its own, until it ends or is forgotten. Returns its id.
    pub(crate) fn start(
        &self,
        scenario: Scenario,
        environment: Environment,
        live: Engine,
        turn: OwnedSemaphorePermit,
    ) -> io::Result<String> {
        let id = new_request_id().to_string();
        let run = Arc::new(Mutex::new(Run {
            id: id.clone(),
            name: scenario.name.clone(),
            ..Run::default()
        }));
        let ours = Arc::downgrade(&run);
        std::thread::Builder::new().name("scenario".into()).spawn(move || {
            scef_policy::threads::lower_priority();
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
            let playing = play(&scenario, environment, async |done| note(&ours, &live, done).await);
            let outcome = runtime
                .map_err(|error| error.to_string())
                .and_then(|it| it.block_on(playing).map_err(|error| error.to_string()));
            drop(turn);
            if let Some(run) = ours.upgrade() {
                let run = &mut *run.lock();
                (run.progress, run.error, run.report) =
                    (1.0, outcome.as_ref().err().cloned(), outcome.ok());
            }
        })?;
        let mut runs = self.0.lock();
        if runs.len() >= KEPT {
            runs.pop_front();
        }
        runs.push_back(run);
        Ok(id)
    }
}

async fn note(run: &Weak<Mutex<Run>>, live: &Engine, done: f64) -> ControlFlow<()> {
    while live.is_busy() {
        tokio::time::sleep(PAUSE).await;
    }
    let Some(run) = run.upgrade() else { return ControlFlow::Break(()) };
    run.lock().progress = done;
    ControlFlow::Continue(())
}
