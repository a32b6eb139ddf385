//! A sandbox's notifications, which go to its timeline and then to the partner's callback.

use std::sync::Arc;

use async_trait::async_trait;
use scef_core::notification::{Attempt, Outcome, Secret};
use scef_engine::Notifier;
use scef_engine::notifications::AnyNotification;
use scef_t8::HttpNotifier;
use serde_json::Value;
use tokio::sync::mpsc;

use crate::timeline::Timeline;
use crate::types::EntryKind;

/// The number of notifications that may wait for a slow callback.
const QUEUE_LENGTH: usize = 256;

/// Acknowledges every notification at once, and posts it afterwards, once and in order.
///
/// Retrying in virtual time would leave the inbox stuck behind a callback that does not exist yet.
pub(crate) struct Inbox {
    timeline: Arc<Timeline>,
    notifier: Arc<HttpNotifier>,
    queue: mpsc::Sender<Post>,
}

/// A notification that is waiting to be posted.
struct Post {
    /// The number of its entry in the timeline.
    entry: u64,
    attempt: Attempt,
    notification: AnyNotification,
    secrets: Vec<Secret>,
}

impl Inbox {
    /// Starts the task that posts the notifications. It ends when the inbox is dropped.
    pub(crate) fn start(timeline: Arc<Timeline>, notifier: HttpNotifier) -> Self {
        let (queue, posts) = mpsc::channel(QUEUE_LENGTH);
        let notifier = Arc::new(notifier);
        tokio::spawn(post_in_order(posts, notifier.clone(), timeline.clone()));
        Self { timeline, notifier, queue }
    }
}

async fn post_in_order(
    mut posts: mpsc::Receiver<Post>,
    notifier: Arc<HttpNotifier>,
    timeline: Arc<Timeline>,
) {
    while let Some(post) = posts.recv().await {
        // The sandbox has been reset, so what is left is not sent.
        if posts.is_closed() {
            return;
        }
        let outcome = match notifier.deliver(&post.attempt, &post.notification, &post.secrets).await
        {
            Ok(answer) => format!("answered {}", answer.status()),
            Err(failure) => format!("failed: {}", failure.error),
        };
        timeline.update(post.entry, |entry| entry.callback = Some(outcome));
    }
}

#[async_trait]
impl Notifier for Inbox {
    async fn notify(
        &self,
        attempt: &Attempt,
        notification: &AnyNotification,
        secrets: &[Secret],
    ) -> Outcome {
        let body = self.notifier.body(attempt, notification);
        let summary = summarize(&body).to_owned();
        let number = self.timeline.add(notification.queued_at, EntryKind::Notification, summary);

        let (callback, permit) = match self.queue.try_reserve() {
            _ if is_inbox_only(attempt) => ("none: the inbox only", None),
            Ok(permit) => ("being sent", Some(permit)),
            Err(_) => ("not sent: too many are waiting", None),
        };
        // The entry is written first, so that it cannot overwrite the outcome of the post.
        self.timeline.update(number, |entry| {
            entry.body = Some(body);
            entry.callback = Some(callback.to_owned());
        });
        if let Some(permit) = permit {
            permit.send(Post {
                entry: number,
                attempt: attempt.clone(),
                notification: notification.clone(),
                secrets: secrets.to_vec(),
            });
        }
        Outcome::Acknowledged
    }
}

/// A word for what a notification's body says.
fn summarize(body: &Value) -> &str {
    let status = ["deliveryStatus", "status"].into_iter().find_map(|name| body.get(name)?.as_str());
    match status {
        Some(status) => status,
        None if body.get("data").is_some() => "uplink",
        None if body.get("percent").is_some() => "alert",
        None => "notification",
    }
}

/// A partner with no server gives a callback under `.invalid`, which never resolves. An alert has no
/// destination at all, since a sandbox's rules do not give out production's address.
fn is_inbox_only(attempt: &Attempt) -> bool {
    if attempt.api.is_none() {
        return true;
    }
    let Ok(uri) = attempt.callback.destination.parse::<http::Uri>() else { return false };
    !attempt.callback.websocket && uri.host().is_some_and(|host| host.ends_with(".invalid"))
}
