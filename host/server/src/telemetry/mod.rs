//! The process's log, traces and metrics.

mod help;
pub(crate) mod metrics;
mod traces;

use std::io::IsTerminal;

use anyhow::Result;
use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::Layer;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::config::{Config, LogFormat};

/// The process's log and trace exporter. Call [`Self::finish`] before exiting.
pub struct Telemetry {
    provider: Option<SdkTracerProvider>,
}

impl Telemetry {
    /// Starts logging to standard error, and exporting traces if a collector is configured. It can
    /// be called only once in a process.
    pub fn start(Config { log, traces, diameter, .. }: &Config) -> Result<Self> {
        // A log on a full disk must not take the host down with it.
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .log_internal_errors(false);
        let lines = match log.format {
            LogFormat::Text => {
                lines.with_ansi(std::io::stderr().is_terminal()).with_target(false).boxed()
            }
            LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
        };

        let provider = traces::provider(traces, diameter.host.as_str())?;
        let spans = provider.as_ref().map(|provider| {
            let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("scef"));
            layer.with_location(false).with_threads(false).with_filter(LevelFilter::INFO)
        });

        tracing_subscriber::registry()
            .with(lines.with_filter(log.filter()?))
            .with(spans)
            .try_init()?;
        Ok(Self { provider })
    }

    /// Sends the spans that are still queued.
    pub async fn finish(self) {
        let shut_down = move || self.provider.map(|provider| provider.shutdown());
        drop(tokio::task::spawn_blocking(shut_down).await);
    }
}
