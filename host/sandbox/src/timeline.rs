//! What has happened in a sandbox, and the way out for its notifications.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use scef_core::notification::Notification;
use scef_core::outbox::{Attempt, Outcome, Secret};
use scef_core::time::Timestamp;
use scef_engine::Notifier;
use scef_t8::HttpNotifier;
use scef_web::body::joined;
use serde_json::{Value, json};
use tokio::sync::mpsc;

const ENTRIES: usize = 1000;
const BYTES: usize = 2 << 20;

/// Notifications that may wait for a slow callback.
const POSTS: usize = 256;

#[derive(Default)]
pub(crate) struct Timeline(Mutex<Entries>);

#[derive(Default)]
struct Entries {
    /// Oldest first, each with its number and size.
    kept: VecDeque<(u64, usize, Value)>,
    bytes: usize,
    last: u64,
}

impl Timeline {
    /// Returns the entry's number.
    pub(crate) fn add(&self, at: Timestamp, kind: &str, summary: &str) -> u64 {
        let mut entries = self.0.lock();
        entries.last += 1;
        let number = entries.last;
        let entry = json!({
            "number": number,
            "at": at.to_string(),
            "kind": kind,
            "summary": summary,
            "decisions": [],
            "meters": [],
        });
        entries.kept.push_back((number, 0, entry));
        drop(entries);
        self.amend(number, json!({}));
        number
    }

    pub(crate) fn amend(&self, number: u64, more: Value) {
        let Entries { kept, bytes, .. } = &mut *self.0.lock();
        if let Some((_, size, entry)) = kept.iter_mut().rfind(|(it, ..)| *it == number) {
            *entry = joined(entry.take(), more);
            *bytes -= std::mem::replace(size, entry.to_string().len());
            *bytes += *size;
        }
        while kept.len() > ENTRIES || *bytes > BYTES {
            *bytes -= kept.pop_front().map_or(*bytes, |(_, size, _)| size);
        }
    }

    /// Those with `member` equal to `value`, if one is given.
    pub(crate) fn list(&self, after: u64, only: Option<(&str, &str)>) -> Vec<Value> {
        let entries = self.0.lock();
        let later =
            entries.kept.iter().filter(|(number, ..)| *number > after).map(|(.., entry)| entry);
        later
            .filter(|entry| {
                only.is_none_or(|(member, value)| entry.get(member).is_some_and(|it| it == value))
            })
            .cloned()
            .collect()
    }
}

/// Takes every notification at once, and posts it afterwards, once and in order. A retry in virtual
/// time would leave the inbox stuck behind a callback that does not exist yet.
pub(crate) struct Inbox {
    timeline: Arc<Timeline>,
    callbacks: Arc<HttpNotifier>,
    posts: mpsc::Sender<(u64, Attempt, Notification, Vec<Secret>)>,
}

impl Inbox {
    pub(crate) fn start(timeline: Arc<Timeline>, callbacks: HttpNotifier) -> Self {
        let (posts, mut queue) = mpsc::channel(POSTS);
        let inbox = Self { timeline, callbacks: Arc::new(callbacks), posts };
        let (timeline, callbacks) = (inbox.timeline.clone(), inbox.callbacks.clone());
        tokio::spawn(async move {
            // After a reset, what is left is not sent.
            while let Some((number, attempt, notification, secrets)) =
                queue.recv().await.filter(|_| !queue.is_closed())
            {
                let outcome = match callbacks.deliver(&attempt, &notification, &secrets).await {
                    Ok(answer) => format!("answered {}", answer.status()),
                    Err(setback) => format!("failed: {}", setback.error),
                };
                timeline.amend(number, json!({"callback": outcome}));
            }
        });
        inbox
    }
}

#[async_trait]
impl Notifier for Inbox {
    async fn notify(
        &self,
        attempt: &Attempt,
        notification: &Notification,
        secrets: &[Secret],
    ) -> Outcome {
        let body = self.callbacks.body(attempt, notification);
        let news =
            ["deliveryStatus", "status"].into_iter().find_map(|member| body.get(member)?.as_str());
        let summary =
            news.unwrap_or(if body.get("data").is_some() { "uplink" } else { "notification" });
        let number = self.timeline.add(notification.queued_at, "notification", summary);
        let host = attempt.callback.destination.parse::<http::Uri>().ok();
        let nowhere =
            host.is_some_and(|uri| uri.host().is_some_and(|host| host.ends_with(".invalid")));
        let room = self.posts.try_reserve();
        let callback = match room {
            _ if nowhere && !attempt.callback.websocket => "none: the inbox only",
            Ok(_) => "being sent",
            Err(_) => "not sent: too many are waiting",
        };
        self.timeline.amend(number, json!({"body": body, "callback": callback}));
        if let (Ok(place), "being sent") = (room, callback) {
            place.send((number, attempt.clone(), notification.clone(), secrets.to_vec()));
        }
        Outcome::Acknowledged
    }
}
