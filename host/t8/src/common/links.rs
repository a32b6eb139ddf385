//! The absolute addresses of resources. Each API adds those of its own.

use std::fmt::Display;
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use scef_core::api::Api;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;

const SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// A partner's own name for something, as one segment of a path.
pub(crate) fn segment(name: &str) -> impl Display {
    utf8_percent_encode(name, SEGMENT)
}

/// Makes the links in answers and notifications. It is cheap to clone.
#[derive(Clone, Debug)]
pub struct Links {
    root: Arc<str>,
}

impl Links {
    /// `root` is the `apiRoot`, such as `https://scef.example.org`.
    pub fn new(root: &str) -> Self {
        Self { root: root.trim_end_matches('/').into() }
    }

    /// The `apiRoot`, with no slash at its end.
    pub(crate) fn root(&self) -> &str {
        &self.root
    }

    /// The address of a path that begins with a slash.
    pub(crate) fn absolute(&self, path: &str) -> String {
        [self.root(), path].concat()
    }

    pub(crate) fn websocket(&self, partner: &PartnerId, api: Api, id: ResourceId) -> String {
        let root = self.root.replacen("http", "ws", 1);
        format!("{root}/notifications/v1/{partner}/{}/{id}", api.name())
    }

    pub(crate) fn undelivered(&self, partner: &PartnerId) -> String {
        format!("{}/notifications/v1/{partner}/undelivered", self.root)
    }
}
