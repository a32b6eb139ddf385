//! The metrics of packets, counted from the steps that decide their fate.

use scef_core::network::DeliveryStatus;
use scef_core::notification::Event;
use scef_core::step::{Action, Effects, Write};

/// What a step has done with downlinks, kept until it is known to have been committed.
pub(crate) struct Downlinks(Vec<&'static str>);

impl Downlinks {
    pub(crate) fn of(effects: &Effects) -> Self {
        let answered = effects.actions.iter().filter_map(|action| match action {
            Action::Answer(_, outcome) => Some(outcome.as_ref().map_or("failed", name)),
            _ => None,
        });
        let notified = effects.writes.iter().flat_map(|write| {
            let (one, group) = match write {
                Write::Notification(_, Some(notification)) => match &notification.event {
                    Event::Delivery { status, .. } => (Some(status), &[][..]),
                    Event::GroupDelivery { results, .. } => (None, &results[..]),
                    _ => Default::default(),
                },
                _ => Default::default(),
            };
            one.into_iter().chain(group.iter().map(|(_, status)| status)).map(name)
        });
        Self(answered.chain(notified).collect())
    }

    pub(crate) fn count(self) {
        self.0.into_iter().for_each(|outcome| packet("downlink", outcome));
    }
}

fn name(status: &DeliveryStatus) -> &'static str {
    match status {
        _ if status.is_success() => "delivered",
        _ if status.is_pending() => "buffered",
        _ => "failed",
    }
}

pub(crate) fn packet(direction: &'static str, outcome: &'static str) {
    metrics::counter!("scef_packets_total", "direction" => direction, "outcome" => outcome)
        .increment(1);
}
