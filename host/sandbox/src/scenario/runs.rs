//! A partner's latest runs of scenarios on a host.

use std::collections::VecDeque;
use std::io;
use std::ops::ControlFlow;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use scef_engine::{Engine, new_request_id};
use tokio::sync::OwnedSemaphorePermit;

use super::file::Scenario;
use super::player::{Environment, play};
use crate::types::Run;

const MAX_RUNS: usize = 8;

/// While live traffic is heavy, a scenario pauses for this long before it checks again.
const PAUSE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(crate) struct Runs {
    /// Oldest first. A run's thread has only a weak reference, and stops once its run is dropped.
    runs: Mutex<VecDeque<Arc<Mutex<Run>>>>,
}

impl Runs {
    pub(crate) fn list(&self) -> Vec<Run> {
        let runs = self.runs.lock();
        runs.iter().map(|run| run.lock().clone()).collect()
    }

    /// Plays a scenario on a thread of its own, which holds `permit` meanwhile. Returns the run's id.
    pub(crate) fn start(
        &self,
        scenario: Scenario,
        environment: Environment,
        live: Engine,
        permit: OwnedSemaphorePermit,
    ) -> io::Result<String> {
        let id = new_request_id().to_string();
        let run = Run { id: id.clone(), name: scenario.name.clone(), ..Run::default() };
        let run = Arc::new(Mutex::new(run));

        let weak = Arc::downgrade(&run);
        std::thread::Builder::new().name("scenario".into()).spawn(move || {
            scef_policy::threads::lower_priority();
            let outcome = play(&scenario, environment, &mut |done| on_progress(&weak, &live, done));
            drop(permit);

            let Some(run) = weak.upgrade() else { return };
            let mut run = run.lock();
            run.progress = 1.0;
            match outcome {
                Ok(report) => run.report = Some(report),
                Err(error) => run.error = Some(error.to_string()),
            }
        })?;

        let mut runs = self.runs.lock();
        if runs.len() >= MAX_RUNS {
            runs.pop_front();
        }
        runs.push_back(run);
        Ok(id)
    }
}

/// Waits out heavy live traffic, and records the progress. Stops a run that has been dropped.
#[expect(clippy::disallowed_methods, reason = "the scenario has this thread to itself")]
fn on_progress(run: &Weak<Mutex<Run>>, live: &Engine, done: f64) -> ControlFlow<()> {
    while live.is_busy() {
        std::thread::sleep(PAUSE);
    }
    let Some(run) = run.upgrade() else { return ControlFlow::Break(()) };
    run.lock().progress = done;
    ControlFlow::Continue(())
}
