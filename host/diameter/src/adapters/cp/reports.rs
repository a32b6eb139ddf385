//! The HSS's reports (TS 29.336 clause 7.2.2).

use scef_core::cp::messages::PatternsCancelled;
use scef_core::identity::{NodeName, UserId};

use super::configure::ALL_PATTERNS;
use crate::codec::{Avps, Definition};
use crate::dictionary::*;
use crate::result::{Code, ProtocolError, Reply};
use crate::values::{decode_user, encode_user};
use crate::{Application, Command};

/// The command code of the Reporting-Information-Request.
const RIR: u32 = 8_388_719;

/// The result that says that the SCEF does not know an SCEF-Reference-ID.
const REFERENCE_UNKNOWN: u32 = 5515;

// These grouped AVPs are kept out of the dictionary. If they were in it, their members would be
// checked, and those about monitoring would be refused as unknown.
const MONITORING_EVENT_REPORT: Definition<Avps> =
    Definition::new("Monitoring-Event-Report", 3123, TGPP, true);
const SERVICE_REPORT: Definition<Avps> = Definition::new("Service-Report", 3152, TGPP, true);
const GROUP_REPORT: Definition<Avps> = Definition::new("Group-Report", 3165, TGPP, false);
const GROUP_REPORT_ITEM: Definition<Avps> = Definition::new("Group-Report-Item", 3166, TGPP, false);
const MONITORING_EVENT_REPORT_STATUS: Definition<Avps> =
    Definition::new("Monitoring-Event-Report-Status", 3171, TGPP, false);

/// The RIR with which the HSS cancels all of a user's CP sets. No other RIR changes anything here.
impl Command for PatternsCancelled {
    const APPLICATION: Application = Application::S6t;
    const CODE: u32 = RIR;
    const NAME: &'static str = "RIR";

    type Answer = ();

    fn recognises(avps: &Avps) -> bool {
        avps.get(&RIR_FLAGS).is_ok_and(|flags| flags.unwrap_or(0) & ALL_PATTERNS != 0)
    }

    fn encode(&self) -> Avps {
        let imsi = Avps::new().with_each(&USER_NAME, &self.imsi);
        let user = self.names.iter().map(encode_user).fold(imsi, Avps::and);
        Avps::new().with(&USER_IDENTIFIER, &user).with(&RIR_FLAGS, &ALL_PATTERNS)
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        let user = avps.require(&USER_IDENTIFIER)?;
        let imsi = user.get(&USER_NAME)?;
        let is_group = matches!(decode_user(&user), Ok(UserId::Group(_)))
            || !avps.only(&GROUP_REPORT).0.is_empty();
        let kind = if is_group { UserId::Group } else { UserId::External };
        let mut names: Vec<_> = user.all(&EXTERNAL_IDENTIFIER)?.into_iter().map(kind).collect();
        names.extend(user.all(&MSISDN)?.into_iter().map(UserId::Msisdn));
        if imsi.is_none() && names.is_empty() {
            return Err(EXTERNAL_IDENTIFIER.missing());
        }
        Ok(Self { imsi, names })
    }
}

/// An RIR that cancels no CP sets. Clause 7.2.2.3 has it answered with success, unless it is about
/// monitoring.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HssReport {
    /// The results of configuring groups.
    pub groups: Vec<GroupReport>,
    /// The monitoring events that it reports, each by its reference and the SCEF that it names.
    events: Vec<(u32, Option<NodeName>)>,
}

/// How a group's configuration went, for some of its members.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GroupReport {
    /// The configuration's SCEF-Reference-ID.
    pub reference: u32,
    /// How many members this report covers.
    pub members: usize,
    /// For how many of those members the configuration failed.
    pub failed: usize,
}

impl HssReport {
    /// The answer that `scef` must give if the report has monitoring events. This SCEF configures
    /// none, and the answer makes the HSS delete them.
    pub fn refusal(&self, scef: &NodeName) -> Option<Reply> {
        let statuses = self.events.iter().map(|(reference, named)| {
            Avps::new()
                .with(&SCEF_REFERENCE_ID, reference)
                .with(&SCEF_ID, named.as_ref().unwrap_or(scef))
                .with(&EXPERIMENTAL_RESULT_CODE, &REFERENCE_UNKNOWN)
        });
        let avps = Avps::new().with_each(&MONITORING_EVENT_REPORT_STATUS, statuses);
        (!self.events.is_empty()).then_some(Reply { code: Code::Tgpp(REFERENCE_UNKNOWN), avps })
    }
}

impl Command for HssReport {
    const APPLICATION: Application = Application::S6t;
    const CODE: u32 = RIR;
    const NAME: &'static str = "RIR";

    type Answer = ();

    /// Writes only the references, since the members' names are not kept.
    fn encode(&self) -> Avps {
        let with_reference = |reference| Avps::new().with(&SCEF_REFERENCE_ID, reference);
        let events = self
            .events
            .iter()
            .map(|(reference, scef)| with_reference(reference).with_each(&SCEF_ID, scef));
        Avps::new().with_each(&MONITORING_EVENT_REPORT, events).with_each(
            &GROUP_REPORT,
            self.groups.iter().map(|group| with_reference(&group.reference)),
        )
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        // Flags that cannot be read are an error, because they may have been meant to cancel sets.
        avps.get(&RIR_FLAGS)?;

        let mut events = Vec::new();
        for event in avps.all(&MONITORING_EVENT_REPORT)? {
            events.push((event.require(&SCEF_REFERENCE_ID)?, event.get(&SCEF_ID)?));
        }
        let groups = avps.all(&GROUP_REPORT)?.iter().map(decode_group).collect::<Result<_, _>>()?;
        Ok(Self { groups, events })
    }
}

fn decode_group(report: &Avps) -> Result<GroupReport, ProtocolError> {
    let members = report.all(&GROUP_REPORT_ITEM)?;
    let mut failed = 0;
    for member in &members {
        let mut codes = Vec::new();
        for service in member.all(&SERVICE_REPORT)? {
            let result = service.get(&SERVICE_RESULT)?.unwrap_or_default();
            codes.extend(result.get(&SERVICE_RESULT_CODE)?);
        }
        failed += usize::from(codes.iter().any(|code| !(2000..3000).contains(code)));
    }
    let reference = report.require(&SCEF_REFERENCE_ID)?;
    Ok(GroupReport { reference, members: members.len(), failed })
}
