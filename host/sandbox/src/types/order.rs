//! Orders to a sandbox's simulated network.

use scef_web::openapi::Duration;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::schemas::{Plmn, Ports};

/// Something for a simulated device, or the HSS, to do.
///
/// See [the simulated network](../operator.md#the-simulated-network). A sandbox leaves out
/// what would make a request wait for its clock.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "action", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Order {
    /// Establish a PDN connection.
    Attach {
        /// The MME to use, if not the home network's.
        node: Option<String>,
        /// Whether to ask for the Reliable Data Service.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(nullable = false, default = true)]
        rds: Option<bool>,
        /// The serving network's limit, in downlinks for six minutes.
        plmn_rate: Option<u32>,
        /// The network to go to first, as with `roam`.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(value_type = Option<Plmn>)]
        plmn: Option<String>,
        /// The radio type to change to first, as with `radio`.
        #[serde(skip_serializing_if = "Option::is_none")]
        rat: Option<String>,
    },
    /// Release the PDN connection.
    Detach,
    /// Move to another MME.
    Move {
        /// The MME's name.
        node: String,
    },
    /// Go to another network.
    Roam {
        /// The device stays in this network until told otherwise, and stays detached or asleep if
        /// it is. Without it, an attached device wakes and moves to 00102 until it attaches again.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(value_type = Option<Plmn>)]
        plmn: Option<String>,
    },
    /// Change to another radio type.
    Radio {
        /// Such as `nb-iot`, `lte-m`, `eutran`, `utran` or `geran`.
        rat: String,
    },
    /// Save power.
    Sleep {
        /// The device wakes by itself after this long.
        #[serde(rename = "for")]
        #[schema(value_type = Option<Duration>)]
        length: Option<String>,
    },
    /// Wake, and have the serving node tell the SCEF if it has asked.
    Wake,
    /// Leave coverage, so that paging fails.
    Vanish,
    /// Send an uplink, waking if need be.
    Send {
        /// Text, unless `base64` is true. At most 65535 bytes.
        data: String,
        /// Whether `data` is in base64.
        #[serde(default)]
        #[schema(default = false)]
        base64: bool,
        /// Whether to send it as MO exception data.
        #[serde(default)]
        #[schema(default = false)]
        exception: bool,
        /// Whether to ask for an RDS acknowledgement.
        #[serde(default)]
        #[schema(default = false)]
        reliable: bool,
        /// The RDS ports to send it between.
        #[schema(value_type = Option<Ports>)]
        ports: Option<String>,
    },
    /// Send the last uplink again, as if its acknowledgement had been lost.
    Repeat,
    /// Reserve a pair of RDS ports.
    Reserve {
        /// The ports to reserve.
        #[schema(value_type = Ports)]
        ports: String,
        /// The application that they are for.
        application: String,
    },
    /// Have the HSS add the device to a group.
    Join {
        /// The external group identifier.
        group: String,
    },
    /// Have the HSS refuse CP sets beyond a number.
    LimitPatterns {
        /// The number of sets that the HSS has room for.
        #[schema(maximum = 255)]
        most: u8,
    },
    /// Have the HSS drop the device's CP sets, and tell the SCEF.
    CancelPatterns,
    /// Have the HSS revoke the device's authorization for NIDD.
    Revoke,
    /// Have the HSS authorize the device for NIDD.
    Authorize {
        /// How long the authorization lasts. By default it never ends.
        #[serde(rename = "for")]
        #[schema(value_type = Option<Duration>)]
        length: Option<String>,
    },
    /// Have the HSS grant NIDD for only so long at a time.
    LimitGrants {
        /// The longest grant.
        #[schema(value_type = Duration)]
        length: String,
    },
    /// Have the network forget the device, without telling the SCEF.
    Forget,
}
