//! Answers that hold buffered packets. T8 has no paging, so they are streamed, and never held whole.

use axum::response::{IntoResponse, Response};
use futures_util::stream;
use http::header::CONTENT_TYPE;
use scef_core::nidd::configuration::Configuration;
use scef_web::body::JSON;
use scef_web::{Problem, streaming};

use super::Call;
use crate::common::links::Links;
use crate::nidd::bodies;
use crate::nidd::service::{Entry, Reader, StoredConfiguration};

/// Which resource the entries are shown as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    /// An array of configurations, each with its packets.
    Configurations,
    /// One configuration, with its packets.
    Configuration,
    /// An array of one configuration's packets.
    Deliveries,
}

/// Answers with one configuration, or with its packets.
pub(super) async fn respond_with_one(
    call: Call,
    stored: StoredConfiguration,
    shape: Shape,
) -> Result<Response, Problem> {
    let (nidd, links, _) = call.finish();
    respond(links, Reader::one(nidd, stored), shape).await
}

/// Answers with all that `reader` gives. A short answer goes in one piece, with its length.
pub(super) async fn respond(
    links: Links,
    reader: Reader,
    shape: Shape,
) -> Result<Response, Problem> {
    let is_short = reader.is_short();
    let mut writer = Writer { links, reader, shape, current: None, packets: 0, begun: false };
    if is_short {
        return Ok(([(CONTENT_TYPE, JSON)], writer.next_piece().await?).into_response());
    }

    let pieces = stream::try_unfold(writer, async |mut writer| {
        if writer.reader.is_done() {
            return Ok(None);
        }
        Ok(Some((writer.next_piece().await?, writer)))
    });
    streaming::json(pieces).await
}

/// Writes the JSON of one answer, a batch of entries at a time.
struct Writer {
    links: Links,
    reader: Reader,
    shape: Shape,
    /// The configuration whose packets come next.
    current: Option<Box<Configuration>>,
    /// How many of its packets have been written.
    packets: usize,
    /// Whether the first piece has been written.
    begun: bool,
}

impl Writer {
    async fn next_piece(&mut self) -> Result<String, Problem> {
        let is_array = self.shape != Shape::Configuration;
        let mut text = String::new();
        if is_array && !self.begun {
            text.push('[');
        }
        self.begun = true;

        for entry in self.reader.next_batch().await.map_err(Problem::system)? {
            self.write(entry, &mut text);
        }
        if self.reader.is_done() {
            self.close_configuration(&mut text);
            if is_array {
                text.push(']');
            }
        }
        Ok(text)
    }

    fn write(&mut self, entry: Entry, text: &mut String) {
        match entry {
            Entry::Configuration(configuration) => {
                if self.current.is_some() {
                    self.close_configuration(text);
                    text.push(',');
                }
                if self.shape != Shape::Deliveries {
                    let object = bodies::configuration(&self.links, &configuration, &[]);
                    text.push_str(&object.to_string());
                    // The object is left open, for its packets.
                    text.pop();
                }
                self.current = Some(configuration);
                self.packets = 0;
            }
            Entry::Delivery(delivery) => {
                let Some(owner) = &self.current else { return };
                if self.packets > 0 {
                    text.push(',');
                } else if self.shape != Shape::Deliveries {
                    // The member must not be an empty array, so it waits for its first packet.
                    text.push_str(r#","niddDownlinkDataTransfers":["#);
                }
                let object = bodies::delivery(&self.links, owner.partner(), owner.id(), &delivery);
                text.push_str(&object.to_string());
                self.packets += 1;
            }
        }
    }

    fn close_configuration(&self, text: &mut String) {
        if self.current.is_some() && self.shape != Shape::Deliveries {
            text.push_str(if self.packets > 0 { "]}" } else { "}" });
        }
    }
}
