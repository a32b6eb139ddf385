//! The metrics of packets, counted from the transactions that decide their fate.

use scef_core::network::DeliveryStatus;
use scef_core::nidd::action::Action;
use scef_core::nidd::event::Event;
use scef_core::transaction::{Subject, Write};

/// Counts the downlinks whose requests a transaction has answered.
pub(super) fn answered_downlinks(actions: &[Action]) {
    for action in actions {
        match action {
            Action::Answer(_, Ok(status)) => downlink(*status),
            Action::Answer(_, Err(_)) => packet("downlink", "failed"),
            _ => {}
        }
    }
}

/// Counts the downlinks whose outcomes a transaction has queued notifications of.
pub(super) fn notified_downlinks<S: Subject<Event = Event>>(writes: &[Write<S>]) {
    for write in writes {
        let Write::Notification(_, Some(notification)) = write else { continue };
        match &notification.event {
            Event::Delivery { status, .. } => downlink(*status),
            Event::GroupDelivery { results, .. } => {
                results.iter().for_each(|(_, status)| downlink(*status));
            }
            _ => {}
        }
    }
}

fn downlink(status: DeliveryStatus) {
    let outcome = match status {
        _ if status.is_success() => "delivered",
        _ if status.is_pending() => "buffered",
        _ => "failed",
    };
    packet("downlink", outcome);
}

pub(super) fn packet(direction: &'static str, outcome: &'static str) {
    metrics::counter!("scef_packets_total", "direction" => direction, "outcome" => outcome)
        .increment(1);
}
