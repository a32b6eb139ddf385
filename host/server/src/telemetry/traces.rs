//! Exporting spans by OTLP over HTTP, through the host's own client.

use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;
use http::{Request, Response};
use opentelemetry_http::{HttpClient, HttpError};
use opentelemetry_otlp::{SpanExporter, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{Sampler, SdkTracerProvider};
use scef_web::{Client, Guard};
use tokio::runtime::Handle;

use crate::config::Traces;

const EXPORT_TIMEOUT: Duration = Duration::from_secs(5);

/// Makes the trace provider, if a collector is configured. Spans wait in a bounded queue, and are
/// dropped when the collector does not keep up.
pub(super) fn provider(
    Traces { url, sample, tls, .. }: &Traces,
    host: &str,
) -> Result<Option<SdkTracerProvider>> {
    let Some(url) = url else { return Ok(None) };
    let client = Client::with_tls(
        Guard::unrestricted(),
        Some(64 << 10),
        tls.watch("traces.tls", scef_tls::HTTP)?,
    );
    let exporter = SpanExporter::builder()
        .with_http()
        .with_endpoint(url)
        .with_http_client(ExportClient { client, runtime: Handle::current() })
        .build()?;
    let instance = opentelemetry::KeyValue::new("service.instance.id", host.to_owned());
    let provider = SdkTracerProvider::builder()
        .with_batch_exporter(exporter)
        .with_sampler(Sampler::TraceIdRatioBased(*sample))
        .with_resource(
            Resource::builder().with_service_name("scef").with_attribute(instance).build(),
        );
    Ok(Some(provider.build()))
}

/// Sends the exporter's requests on the tokio runtime, since the exporter has a thread of its own
/// outside it.
struct ExportClient {
    client: Client,
    runtime: Handle,
}

impl std::fmt::Debug for ExportClient {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("ExportClient")
    }
}

#[async_trait::async_trait]
impl HttpClient for ExportClient {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let client = self.client.clone();
        let answer =
            self.runtime.spawn(async move { client.send(request, EXPORT_TIMEOUT).await }).await?;
        if !answer.as_ref().is_ok_and(|answer| answer.status().is_success()) {
            metrics::counter!("scef_trace_export_failures_total").increment(1);
        }
        Ok(answer?)
    }
}
