//! Which node a device's requests go to: the one that its last request came from (TS 29.128 clause
//! 6.1.6.2).

use super::requests::Purpose;
use crate::network::{BearerId, Node};
use crate::nidd::device::Device;
use crate::nidd::mobile_terminated;
use crate::retry::Retry;

/// One node serves all of a UE's connections, and may speak for only one of them (clause 5.7.2).
/// `former` is where to go back to if `node` turns out not to have them.
pub(super) fn redirect(device: &mut Device, node: &Node, former: Option<&Node>) {
    for bearer in &mut device.bearers {
        // Terms that are on their way to the old node go to the new one.
        if let Some((Purpose::NewTerms, retry)) = &mut bearer.request
            && bearer.node.host != node.host
        {
            *retry = Retry::default();
        }
        bearer.node.clone_from(node);
        bearer.former = former.cloned();
    }
}

/// An uplink has come on `id` from `from`. It may be a late one from a node that the device has
/// left, so the node before is remembered until `from` has proved to have the device.
pub(crate) fn follow_uplink(device: &mut Device, id: &BearerId, from: &Node) {
    let Some(bearer) = device.bearers.iter_mut().find(|bearer| bearer.id == *id) else { return };
    let was_lost = std::mem::take(&mut bearer.lost);
    if bearer.node == *from {
        return;
    }
    let former = match bearer.node.host != from.host {
        true => (!was_lost).then(|| bearer.node.clone()),
        false => bearer.former.clone(),
    };
    redirect(device, from, former.as_ref());
    mobile_terminated::take_back_handed(device);
}

/// `node` has delivered a downlink, so it has the device.
pub(crate) fn confirm(device: &mut Device, node: &Node) {
    for bearer in device.bearers.iter_mut().filter(|bearer| bearer.node.host == node.host) {
        bearer.former = None;
    }
}

/// Whether only an uplink, which may have been a late one, says where the bearer is.
pub(crate) fn is_in_doubt(device: &Device, id: &BearerId) -> bool {
    device.bearers.iter().any(|bearer| bearer.id == *id && bearer.former.is_some())
}

/// The node has said that it does not have the bearer.
pub(crate) fn disowned(device: &mut Device, id: &BearerId) {
    let Some(bearer) = device.bearers.iter_mut().find(|bearer| bearer.id == *id) else { return };
    match bearer.former.take() {
        Some(former) => redirect(device, &former, None),
        None => bearer.lost = true,
    }
}
