//! Every AVP that this node reads or writes. A received AVP that has the M bit, and is neither here
//! nor in `tolerated.rs`, is refused.
//!
//! A grouped AVP has the type `Avps` if its members are read, and `Bytes` if it is only tolerated
//! or passed on.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::LazyLock;

use bytes::Bytes;
use scef_core::id::PacketId;
use scef_core::identity::{Apn, ExternalId, Imsi, Msisdn, NodeName};
use scef_core::network::{BearerId, DeliveryStatus, Plmn};
use scef_core::time::Timestamp;

use crate::codec::{AvpInfo, Avps, Definition};

/// The vendor id of AVPs that the IETF defines.
pub const IETF: u32 = 0;
/// 3GPP's vendor id.
pub const TGPP: u32 = 10415;
/// A placeholder for the vendor id of our own AVPs. On the wire it is the configured one.
pub const OURS: u32 = u32::MAX;

/// The M bit is set.
const M: bool = true;
/// The M bit is clear.
const O: bool = false;

macro_rules! dictionary {
    ($($vendor:ident { $($constant:ident: $type:ty = $code:literal $flag:ident $name:literal;)* })*) => {
        $($(
            #[doc = concat!("The ", $name, " AVP, with code ", $code, ".")]
            pub const $constant: Definition<$type> = Definition::new($name, $code, $vendor, $flag);
        )*)*

        /// Every AVP in the dictionary.
        pub const ALL: &[AvpInfo] = &[$($($constant.info,)*)*];
    };
}

/// Looks up an AVP by its code and its vendor.
pub fn find(code: u32, vendor: u32) -> Option<&'static AvpInfo> {
    static INDEX: LazyLock<HashMap<(u32, u32), &AvpInfo>> =
        LazyLock::new(|| ALL.iter().map(|info| ((info.code, info.vendor), info)).collect());
    INDEX.get(&(code, vendor)).copied()
}

dictionary! {
    // RFC 6733.
    IETF {
        USER_NAME: Imsi = 1 M "User-Name";
        HOST_IP_ADDRESS: IpAddr = 257 M "Host-IP-Address";
        AUTH_APPLICATION_ID: u32 = 258 M "Auth-Application-Id";
        ACCT_APPLICATION_ID: u32 = 259 M "Acct-Application-Id";
        VENDOR_SPECIFIC_APPLICATION_ID: Avps = 260 M "Vendor-Specific-Application-Id";
        SESSION_ID: String = 263 M "Session-Id";
        ORIGIN_HOST: NodeName = 264 M "Origin-Host";
        SUPPORTED_VENDOR_ID: u32 = 265 M "Supported-Vendor-Id";
        VENDOR_ID: u32 = 266 M "Vendor-Id";
        FIRMWARE_REVISION: u32 = 267 O "Firmware-Revision";
        RESULT_CODE: u32 = 268 M "Result-Code";
        PRODUCT_NAME: String = 269 O "Product-Name";
        DISCONNECT_CAUSE: u32 = 273 M "Disconnect-Cause";
        AUTH_SESSION_STATE: u32 = 277 M "Auth-Session-State";
        ORIGIN_STATE_ID: u32 = 278 M "Origin-State-Id";
        FAILED_AVP: Avps = 279 M "Failed-AVP";
        ERROR_MESSAGE: String = 281 O "Error-Message";
        ROUTE_RECORD: NodeName = 282 M "Route-Record";
        DESTINATION_REALM: NodeName = 283 M "Destination-Realm";
        PROXY_INFO: Bytes = 284 M "Proxy-Info";
        REDIRECT_HOST: String = 292 M "Redirect-Host";
        DESTINATION_HOST: NodeName = 293 M "Destination-Host";
        ORIGIN_REALM: NodeName = 296 M "Origin-Realm";
        EXPERIMENTAL_RESULT: Avps = 297 M "Experimental-Result";
        EXPERIMENTAL_RESULT_CODE: u32 = 298 M "Experimental-Result-Code";
        INBAND_SECURITY_ID: u32 = 299 M "Inband-Security-Id";
    }
    // Borrowed by 3GPP from other RFCs.
    IETF {
        DRMP: u32 = 301 O "DRMP";
        VALIDITY_TIME: u32 = 448 M "Validity-Time";
        SERVICE_SELECTION: Apn = 493 M "Service-Selection";
        TIME_OF_DAY_START: u32 = 561 O "Time-Of-Day-Start";
        TIME_OF_DAY_END: u32 = 562 O "Time-Of-Day-End";
        DAY_OF_WEEK_MASK: u32 = 563 O "Day-Of-Week-Mask";
        OC_SUPPORTED_FEATURES: Bytes = 621 O "OC-Supported-Features";
    }
    // Shared by the 3GPP applications.
    TGPP {
        SUPPORTED_FEATURES: Avps = 628 O "Supported-Features";
        FEATURE_LIST_ID: u32 = 629 O "Feature-List-ID";
        FEATURE_LIST: u32 = 630 O "Feature-List";
        MSISDN: Msisdn = 701 M "MSISDN";
        LMSI: Bytes = 2400 M "LMSI";
        USER_IDENTIFIER: Avps = 3102 M "User-Identifier";
        EXTERNAL_IDENTIFIER: ExternalId = 3111 M "External-Identifier";
        TYPE_OF_EXTERNAL_IDENTIFIER: u32 = 3168 O "Type-Of-External-Identifier";
    }
    // T6a, T6b and T7: TS 29.128 clause 6.4.
    TGPP {
        CHARGING_CHARACTERISTICS: String = 13 M "3GPP-Charging-Characteristics";
        BEARER_IDENTIFIER: BearerId = 1020 M "Bearer-Identifier";
        RAT_TYPE: u32 = 1032 M "RAT-Type";
        TERMINAL_INFORMATION: Bytes = 1401 M "Terminal-Information";
        VISITED_PLMN_ID: Plmn = 1407 M "Visited-PLMN-Id";
        PDN_CONNECTION_CHARGING_ID: u32 = 2050 M "PDN-Connection-Charging-ID";
        MAXIMUM_UE_AVAILABILITY_TIME: Timestamp = 3329 O "Maximum-UE-Availability-Time";
        MAXIMUM_RETRANSMISSION_TIME: Timestamp = 3330 O "Maximum-Retransmission-Time";
        REQUESTED_RETRANSMISSION_TIME: Timestamp = 3331 O "Requested-Retransmission-Time";
        SERVING_PLMN_RATE_CONTROL: Avps = 4310 M "Serving-PLMN-Rate-Control";
        UPLINK_RATE_LIMIT: u32 = 4311 M "Uplink-Rate-Limit";
        DOWNLINK_RATE_LIMIT: u32 = 4312 M "Downlink-Rate-Limit";
        EXTENDED_PCO: Bytes = 4313 M "Extended-PCO";
        CONNECTION_ACTION: u32 = 4314 M "Connection-Action";
        NON_IP_DATA: Bytes = 4315 M "Non-IP-Data";
        SCEF_WAIT_TIME: Timestamp = 4316 M "SCEF-Wait-Time";
        CMR_FLAGS: u32 = 4317 M "CMR-Flags";
        RRC_CAUSE_COUNTER: Avps = 4318 M "RRC-Cause-Counter";
        COUNTER_VALUE: u32 = 4319 M "Counter-Value";
        RRC_COUNTER_TIMESTAMP: Timestamp = 4320 M "RRC-Counter-Timestamp";
        TDA_FLAGS: u32 = 4321 O "TDA-Flags";
        APN_RATE_CONTROL_STATUS: Bytes = 4326 O "APN-Rate-Control-Status";
    }
    // S6t: TS 29.336 clause 8.4.
    TGPP {
        AESE_COMMUNICATION_PATTERN: Avps = 3113 M "AESE-Communication-Pattern";
        COMMUNICATION_PATTERN_SET: Avps = 3114 M "Communication-Pattern-Set";
        PERIODIC_COMMUNICATION_INDICATOR: u32 = 3115 M "Periodic-Communication-Indicator";
        COMMUNICATION_DURATION_TIME: u32 = 3116 M "Communication-Duration-Time";
        PERIODIC_TIME: u32 = 3117 M "Periodic-Time";
        SCHEDULED_COMMUNICATION_TIME: Avps = 3118 M "Scheduled-Communication-Time";
        STATIONARY_INDICATION: u32 = 3119 M "Stationary-Indication";
        AESE_PATTERN_CONFIG_STATUS: Avps = 3120 M "AESE-Communication-Pattern-Config-Status";
        AESE_ERROR_REPORT: Avps = 3121 M "AESE-Error-Report";
        SCEF_REFERENCE_ID: u32 = 3124 M "SCEF-Reference-ID";
        SCEF_ID: NodeName = 3125 M "SCEF-ID";
        SCEF_REFERENCE_ID_FOR_DELETION: u32 = 3126 M "SCEF-Reference-ID-for-Deletion";
        CIR_FLAGS: u32 = 3145 M "CIR-Flags";
        SERVICE_RESULT: Avps = 3146 M "Service-Result";
        SERVICE_RESULT_CODE: u32 = 3147 M "Service-Result-Code";
        REFERENCE_ID_VALIDITY_TIME: Timestamp = 3148 M "Reference-ID-Validity-Time";
        NIDD_AUTHORIZATION_REQUEST: Avps = 3150 M "NIDD-Authorization-Request";
        NIDD_AUTHORIZATION_RESPONSE: Avps = 3151 M "NIDD-Authorization-Response";
        REQUESTED_VALIDITY_TIME: Timestamp = 3159 O "Requested-Validity-Time";
        GRANTED_VALIDITY_TIME: Timestamp = 3160 O "Granted-Validity-Time";
        NIDD_AUTHORIZATION_UPDATE: Avps = 3161 O "NIDD-Authorization-Update";
        GROUP_REPORTING_GUARD_TIMER: u32 = 3163 O "Group-Reporting-Guard-Timer";
        RIR_FLAGS: u32 = 3167 O "RIR-Flags";
        APN_VALIDITY_TIME: Avps = 3169 O "APN-Validity-Time";
        NIR_FLAGS: u32 = 3174 O "NIR-Flags";
        NIA_FLAGS: u32 = 3176 O "NIA-Flags";
        GROUP_USER_IDENTIFIER: Avps = 3177 O "Group-User-Identifier";
        MTC_PROVIDER_INFO: Avps = 3178 O "MTC-Provider-Info";
        MTC_PROVIDER_ID: String = 3179 O "MTC-Provider-ID";
        TRAFFIC_PROFILE: u32 = 3183 O "Traffic-Profile";
        BATTERY_INDICATOR: u32 = 3185 O "Battery-Indicator";
    }
    // S6m (TS 29.336 clause 6.4) and T4.
    TGPP {
        SERVING_NODE: Bytes = 2401 M "Serving-Node";
        ADDITIONAL_SERVING_NODE: Bytes = 2406 M "Additional-Serving-Node";
        PAYLOAD: Bytes = 3004 M "Payload";
        PRIORITY_INDICATION: u32 = 3006 M "Priority-Indication";
        REFERENCE_NUMBER: u32 = 3007 M "Reference-Number";
        APPLICATION_PORT_IDENTIFIER: u32 = 3010 M "Application-Port-Identifier";
        SERVICE_ID: u32 = 3103 M "Service-ID";
        SCS_IDENTITY: Msisdn = 3104 M "SCS-Identity";
        SERVICE_PARAMETERS: Avps = 3105 M "Service-Parameters";
        T4_PARAMETERS: Avps = 3106 M "T4-Parameters";
        SERVICE_DATA: Avps = 3107 M "Service-Data";
        T4_DATA: Avps = 3108 M "T4-Data";
        HSS_CAUSE: u32 = 3109 M "HSS-Cause";
        SIR_FLAGS: u32 = 3110 M "SIR-Flags";
        SM_DELIVERY_OUTCOME_T4: u32 = 3200 M "SM-Delivery-Outcome-T4";
        ABSENT_SUBSCRIBER_DIAGNOSTIC_T4: u32 = 3201 M "Absent-Subscriber-Diagnostic-T4";
        SM_RP_SMEA: Bytes = 3309 M "SM-RP-SMEA";
    }
    // docs/network.md describes them.
    OURS {
        PACKET_ID: PacketId = 1 O "Packet-Id";
        PACKET_PRIORITY: u64 = 2 O "Packet-Priority";
        PACKET_KEPT: u32 = 3 O "Packet-Kept";
        PACKET_REPORT: (PacketId, DeliveryStatus) = 4 O "Packet-Report";
        NO_MORE_DATA: u32 = 5 O "No-More-Data";
        EXCEPTION_DATA: u32 = 6 O "Exception-Data";
    }
}
