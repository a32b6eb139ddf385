//! What the policies are told about a device, beside each question's own fields.

use super::bearer::Bearer;
use super::configuration::Configuration;
use super::device::Device;
use crate::network::NodeBuffering;
use crate::policy::{RequestContext, attribute};
use crate::radio;
use crate::settings::Settings;

/// Adds how the device is attached, and the names by which `configuration` does not know it.
pub(super) fn add(
    context: RequestContext,
    device: &Device,
    configuration: &Configuration,
    settings: &Settings,
) -> RequestContext {
    let bearer = device.bearer();
    let rat_type = bearer.and_then(|bearer| bearer.access.rat_type);
    let member = configuration.membership.as_ref().map(|membership| membership.name.as_str());
    // The HSS has resolved each configuration's name to this subscriber too.
    let configured = device.configurations.iter().map(Configuration::device_name);
    context
        .with("rat-type", rat_type)
        .with("rat", rat_type.map(radio::name))
        .with("visited-plmn", bearer.and_then(|bearer| bearer.access.visited_plmn.as_ref()))
        .with("roaming", bearer.and_then(|bearer| is_roaming(device, bearer, settings)))
        .with(attribute::MEMBER, member)
        .with_other_names(configuration.device_name(), device.names.iter().chain(configured))
}

/// An IMSI begins with its home network's code (TS 23.003 clause 2.2). Without the serving network's
/// code, only an IWK-SCEF on the route shows that the device is roaming.
fn is_roaming(device: &Device, bearer: &Bearer, settings: &Settings) -> Option<bool> {
    let Some(network) = &bearer.access.visited_plmn else {
        return (bearer.node.keeps == NodeBuffering::All).then_some(true);
    };
    // The simulator makes up all the digits that follow the test country code.
    let imsi = device.imsi.as_str();
    let is_own =
        if imsi.starts_with("001") { network.0 == "00101" } else { imsi.starts_with(&network.0) };
    Some(!is_own && !settings.home_networks.contains(network))
}
