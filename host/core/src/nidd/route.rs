//! Which node a device's requests go to: the one that its last request came from (TS 29.128 clause
//! 6.1.6.2).

use super::state::bearer::Purpose;
use super::state::device::Device;
use crate::network::{BearerId, Node};
use crate::retry::Retry;

/// Routes all of the device's bearers to `node`. One node serves all of a UE's connections, though
/// it may send an update for only one of them (clause 5.7.2).
///
/// `former` is the node to go back to if `node` turns out not to have them.
pub(crate) fn redirect(device: &mut Device, node: &Node, former: Option<&Node>) {
    for bearer in &mut device.bearers {
        // Terms that are on their way to the old node go to the new one.
        if let Some((Purpose::NewTerms, retry)) = &mut bearer.request
            && bearer.node.host != node.host
        {
            *retry = Retry::default();
        }
        bearer.node.clone_from(node);
        bearer.former_node = former.cloned();
    }
}

/// Routes to `from`, which has sent an uplink on the bearer `id`.
///
/// That may be a late uplink from a node that the device has left, so the former node is remembered
/// until `from` has proved to have the device.
pub(crate) fn follow_uplink(device: &mut Device, id: &BearerId, from: &Node) {
    let Some(bearer) = device.bearers.iter_mut().find(|bearer| bearer.id == *id) else { return };
    let was_lost = std::mem::take(&mut bearer.lost);
    if bearer.node == *from {
        return;
    }
    let former = if bearer.node.host == from.host {
        bearer.former_node.clone()
    } else {
        (!was_lost).then(|| bearer.node.clone())
    };
    redirect(device, from, former.as_ref());
    device.buffer.take_back_from_iwk_scef();
}

/// Records that `node` has delivered a downlink, which proves that it has the device.
pub(crate) fn confirm(device: &mut Device, node: &Node) {
    for bearer in device.bearers.iter_mut().filter(|bearer| bearer.node.host == node.host) {
        bearer.former_node = None;
    }
}

/// Whether only an uplink, which may have been a late one, says where the bearer is.
pub(crate) fn is_in_doubt(device: &Device, id: &BearerId) -> bool {
    device.bearers.iter().any(|bearer| bearer.id == *id && bearer.former_node.is_some())
}

/// Acts on a node's answer that it does not have the bearer: the former node is tried if there is
/// one, and otherwise the bearer is lost.
pub(crate) fn bearer_rejected(device: &mut Device, id: &BearerId) {
    let Some(bearer) = device.bearers.iter_mut().find(|bearer| bearer.id == *id) else { return };
    match bearer.former_node.take() {
        Some(former) => redirect(device, &former, None),
        None => bearer.lost = true,
    }
}

/// Sends the device any terms that it has missed, now that it can be reached.
pub(crate) fn retry_new_terms(device: &mut Device) {
    for bearer in &mut device.bearers {
        if bearer.previous_limits.is_some() && bearer.is_open() {
            let (_, retry) = bearer.request.get_or_insert((Purpose::NewTerms, Retry::default()));
            retry.resume();
        }
    }
}
