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

/// Sends the last spans when it is finished.
pub struct Telemetry(Option<SdkTracerProvider>);

impl Telemetry {
    /// Logs to standard error.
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
        Ok(Self(provider))
    }

    pub async fn finish(self) {
        drop(tokio::task::spawn_blocking(move || self.0.map(|provider| provider.shutdown())).await);
    }
}
