//! Communication patterns (TS 29.336 clauses 7.2.1 and 8.4.25 to 8.4.33).

use scef_core::cp::messages::{PatternEntry, PatternRequest, PatternResults};
use scef_core::cp::{Battery, CpSet, DAY, Schedule, TrafficProfile};
use scef_core::identity::{NodeName, UserId};

use crate::codec::Avps;
use crate::command::{S6T_DELETE_ALL_PATTERNS, S6T_PATTERNS};
use crate::dictionary::*;
use crate::result::ProtocolError;
use crate::values::{decode_provider, decode_user, encode_provider, encode_user};
use crate::{Application, Body, Command};

/// Bit 3 of both CIR-Flags and RIR-Flags: all of the user's CP sets are deleted.
pub(super) const ALL_PATTERNS: u32 = 1 << 3;

/// How long the HSS may gather its reports on a group's members, in seconds. Nothing waits for them.
const GROUP_GUARD_TIME: u32 = 60;

// Values of Service-Result-Code.
const COULD_NOT_STORE: u32 = 5513;
/// DIAMETER_ERROR_CONFIGURATION_EVENT_NON_EXISTANT, which may also be a whole answer's result.
pub(super) const NOTHING_TO_DELETE: u32 = 5514;

// The bits of Battery-Indicator.
const NO_BATTERY: u32 = 1;
const BATTERY_REPLACEABLE: u32 = 1 << 1;
const BATTERY_RECHARGEABLE: u32 = 1 << 2;

/// The traffic profiles, in the order of their values in Traffic-Profile.
const PROFILES: [TrafficProfile; 5] = [
    TrafficProfile::SingleUplink,
    TrafficProfile::SingleDownlink,
    TrafficProfile::UplinkFirst,
    TrafficProfile::DownlinkFirst,
    TrafficProfile::Multiple,
];

/// A Configuration-Information-Request (CIR) that changes CP sets at the HSS.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigurePatterns {
    /// The SCEF-ID that the HSS files the sets under.
    pub scef: NodeName,
    /// The sets to store and to delete.
    pub request: PatternRequest,
}

impl ConfigurePatterns {
    /// The CIR that `host` sends for the sets that are filed under `scef`.
    pub fn new(scef: &NodeName, host: &NodeName, mut request: PatternRequest) -> Self {
        // The flag comes with no SCEF-ID, so the HSS can only take it to mean the sets of the
        // Origin-Host.
        request.delete_all &= scef == host;
        Self { scef: scef.clone(), request }
    }
}

impl Command for ConfigurePatterns {
    const APPLICATION: Application = Application::S6t;
    const CODE: u32 = 8_388_718;
    const NAME: &'static str = "CIR";

    type Answer = PatternResults;

    fn encode(&self) -> Avps {
        let PatternRequest { user, entries, delete_all } = &self.request;
        let entries = entries.iter().filter(|_| !delete_all);
        let patterns = entries.map(|PatternEntry { set, deletions, mtc_provider }| {
            Avps::new()
                .with_each(&SCEF_REFERENCE_ID, set.as_ref().map(|(reference, _)| reference))
                .with(&SCEF_ID, &self.scef)
                .with_each(&SCEF_REFERENCE_ID_FOR_DELETION, deletions)
                .with_each(&COMMUNICATION_PATTERN_SET, set.as_ref().map(|(_, set)| encode_set(set)))
                .and(encode_provider(mtc_provider.as_ref()))
        });
        let guard_time = matches!(user, UserId::Group(_)).then_some(GROUP_GUARD_TIME);

        Avps::new()
            .with(&USER_IDENTIFIER, &encode_user(user))
            .with_each(&CIR_FLAGS, delete_all.then_some(ALL_PATTERNS))
            .with_each(&AESE_COMMUNICATION_PATTERN, patterns)
            .with_each(&GROUP_REPORTING_GUARD_TIMER, guard_time)
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        let mut entries = Vec::new();
        for pattern in avps.all(&AESE_COMMUNICATION_PATTERN)? {
            let set =
                pattern.get(&COMMUNICATION_PATTERN_SET)?.as_ref().map(decode_set).transpose()?;
            entries.push(PatternEntry {
                set: pattern.get(&SCEF_REFERENCE_ID)?.zip(set),
                deletions: pattern.all(&SCEF_REFERENCE_ID_FOR_DELETION)?,
                mtc_provider: decode_provider(&pattern)?,
            });
        }

        let user = decode_user(&avps.require(&USER_IDENTIFIER)?)?;
        let delete_all = avps.get(&CIR_FLAGS)?.unwrap_or(0) & ALL_PATTERNS != 0;
        Ok(Self {
            scef: avps.require(&ORIGIN_HOST)?,
            request: PatternRequest { user, entries, delete_all },
        })
    }
}

impl Body for PatternResults {
    fn encode(&self) -> Avps {
        let result =
            Avps::new().with(&VENDOR_ID, &TGPP).with(&SERVICE_RESULT_CODE, &COULD_NOT_STORE);
        let report = Avps::new().with(&SERVICE_RESULT, &result);
        let status = |reference| {
            Avps::new().with(&SCEF_REFERENCE_ID, reference).with(&AESE_ERROR_REPORT, &report)
        };
        Avps::new().with_each(&AESE_PATTERN_CONFIG_STATUS, self.failed.iter().map(status))
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        let mut results = PatternResults::default();
        for status in avps.all(&AESE_PATTERN_CONFIG_STATUS)? {
            let Some(report) = status.get(&AESE_ERROR_REPORT)? else { continue };
            let result = report.get(&SERVICE_RESULT)?.unwrap_or_default();
            let code = result.get(&SERVICE_RESULT_CODE)?;
            if !matches!(code, Some(2000..3000 | NOTHING_TO_DELETE)) {
                results.failed.push(status.require(&SCEF_REFERENCE_ID)?);
            }
        }

        for features in avps.all(&SUPPORTED_FEATURES)? {
            if let Some(list) = features.get(&FEATURE_LIST)?
                && features.get(&FEATURE_LIST_ID) == Ok(Some(1))
            {
                results.deletes_all = list & S6T_DELETE_ALL_PATTERNS != 0;
                results.unsupported = list & S6T_PATTERNS == 0;
            }
        }
        Ok(results)
    }
}

fn encode_set(set: &CpSet) -> Avps {
    // The two times may go only with the periodic indicator, which they therefore imply.
    let has_times = set.duration_seconds.is_some() || set.period_seconds.is_some();
    let periodic = set.periodic.or(has_times.then_some(true));
    let times = set.schedule.into_iter().flat_map(Schedule::within_days).map(encode_schedule);
    let profile = (0..).zip(PROFILES).find(|(_, profile)| Some(*profile) == set.traffic);

    // In both indicators, 0 stands for yes.
    Avps::new()
        .with_each(&PERIODIC_COMMUNICATION_INDICATOR, periodic.map(|periodic| u32::from(!periodic)))
        .with_each(&COMMUNICATION_DURATION_TIME, set.duration_seconds)
        .with_each(&PERIODIC_TIME, set.period_seconds)
        .with_each(&SCHEDULED_COMMUNICATION_TIME, times)
        .with_each(&STATIONARY_INDICATION, set.stationary.map(|stationary| u32::from(!stationary)))
        .with_each(&REFERENCE_ID_VALIDITY_TIME, set.valid_until)
        .with_each(&TRAFFIC_PROFILE, profile.map(|(code, _)| code))
        .with_each(&BATTERY_INDICATOR, set.battery.map(encode_battery))
}

fn decode_set(avps: &Avps) -> Result<CpSet, ProtocolError> {
    let schedule = decode_schedule(&avps.all(&SCHEDULED_COMMUNICATION_TIME)?)?;
    Ok(CpSet {
        id: String::new(),
        valid_until: avps.get(&REFERENCE_ID_VALIDITY_TIME)?,
        periodic: avps.get(&PERIODIC_COMMUNICATION_INDICATOR)?.map(|code| code == 0),
        duration_seconds: avps.get(&COMMUNICATION_DURATION_TIME)?,
        period_seconds: avps.get(&PERIODIC_TIME)?,
        schedule,
        stationary: avps.get(&STATIONARY_INDICATION)?.map(|code| code == 0),
        battery: avps.get(&BATTERY_INDICATOR)?.map(decode_battery),
        traffic: avps.get(&TRAFFIC_PROFILE)?.and_then(|code| PROFILES.get(code as usize).copied()),
    })
}

/// The members of one Scheduled-Communication-Time. The schedule must not pass midnight.
fn encode_schedule(schedule: Schedule) -> Avps {
    // The mask starts on Sunday (RFC 5777 section 4.2.4), and the core's starts on Monday.
    Avps::new()
        .with(&DAY_OF_WEEK_MASK, &Schedule::shifted_days(schedule.days, 1).into())
        .with(&TIME_OF_DAY_START, &schedule.start)
        .with(&TIME_OF_DAY_END, &schedule.end)
}

/// Joins the parts of a schedule, which has two if it passes midnight.
fn decode_schedule(parts: &[Avps]) -> Result<Option<Schedule>, ProtocolError> {
    const EVERY_DAY: u32 = 0x7f;

    let Some((first, last)) = parts.first().zip(parts.last()) else { return Ok(None) };
    let [days, ..] = first.get(&DAY_OF_WEEK_MASK)?.unwrap_or(EVERY_DAY).to_le_bytes();
    Ok(Some(Schedule {
        days: Schedule::shifted_days(days, -1),
        start: first.get(&TIME_OF_DAY_START)?.unwrap_or(0).min(DAY),
        end: last.get(&TIME_OF_DAY_END)?.unwrap_or(DAY).min(DAY),
    }))
}

fn encode_battery(battery: Battery) -> u32 {
    if !battery.present {
        return NO_BATTERY;
    }
    let replaceable = if battery.replaceable { BATTERY_REPLACEABLE } else { 0 };
    let rechargeable = if battery.rechargeable { BATTERY_RECHARGEABLE } else { 0 };
    replaceable | rechargeable
}

fn decode_battery(bits: u32) -> Battery {
    Battery {
        present: bits & NO_BATTERY == 0,
        replaceable: bits & BATTERY_REPLACEABLE != 0,
        rechargeable: bits & BATTERY_RECHARGEABLE != 0,
    }
}
