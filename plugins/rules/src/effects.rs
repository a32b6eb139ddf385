//! What a rule says when it holds, for every list but `limits`: as it is written, and as it is kept.

use scef_sdk::cp_filter::Parameters;
use scef_sdk::delivery::{Handling, Obstacle};
use scef_sdk::{Duration, Flaw};
use serde::{Deserialize, Serialize};

use crate::builder::{Builder, Written};
use crate::computed::{Amount, Template, WrittenAmount};
use crate::expression::suggestion;
use crate::facts::Section;
use crate::stored::Effect;

/// The longest reason that the host accepts.
pub const REASON_BYTES: usize = 512;

/// The longest tag, or name of a pool, that the host accepts.
pub const LABEL_BYTES: usize = 64;

/// A rule of `deny`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DenyRule {
    when: String,
    reason: Option<String>,
}

/// What the partner is told.
#[derive(Serialize, Deserialize)]
pub struct Reason(pub Template);

impl Effect for Reason {
    const SECTION: Section = Section::Deny;
}

impl Written for DenyRule {
    type Effect = Reason;

    fn when(&self) -> Option<&str> {
        Some(&self.when)
    }

    fn compile(self, builder: &mut Builder) -> Result<Reason, Flaw> {
        let reason = self.reason.as_deref().unwrap_or("the operator's rules do not allow this");
        Template::compile(reason, "reason", REASON_BYTES, builder).map(Reason)
    }
}

/// A rule of `tags`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TagRule {
    when: Option<String>,
    tag: String,
}

/// A tag for the packet's accounting record.
#[derive(Serialize, Deserialize)]
pub struct Tag(pub Template);

impl Effect for Tag {
    const SECTION: Section = Section::Tags;
}

impl Written for TagRule {
    type Effect = Tag;

    fn when(&self) -> Option<&str> {
        self.when.as_deref()
    }

    fn compile(self, builder: &mut Builder) -> Result<Tag, Flaw> {
        Template::compile(&self.tag, "tag", LABEL_BYTES, builder).map(Tag)
    }
}

/// A rule of `delivery`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeliveryRule {
    when: Option<String>,
    then: Treatment,
    #[serde(rename = "for")]
    hold: Option<Duration>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Treatment {
    Refuse,
    Wait,
    Trigger,
}

/// What becomes of a downlink that cannot be sent now.
#[derive(Serialize, Deserialize)]
pub enum Fate {
    Refuse,
    Wait(Duration),
    Trigger(Duration),
}

impl Fate {
    /// The answer for the host. A device that is only asleep cannot be triggered, so it is waited
    /// for.
    pub fn handling(&self, obstacle: Obstacle) -> Handling {
        match self {
            Self::Refuse => Handling::Refuse,
            Self::Trigger(hold) if obstacle == Obstacle::NoBearer => Handling::Trigger(hold.millis),
            Self::Trigger(hold) | Self::Wait(hold) => Handling::Wait(hold.millis),
        }
    }
}

impl Effect for Fate {
    const SECTION: Section = Section::Delivery;
}

impl Written for DeliveryRule {
    type Effect = Fate;

    fn when(&self) -> Option<&str> {
        self.when.as_deref()
    }

    fn compile(self, builder: &mut Builder) -> Result<Fate, Flaw> {
        match (self.then, self.hold) {
            (Treatment::Refuse, None) => Ok(Fate::Refuse),
            (Treatment::Wait, Some(hold)) => Ok(Fate::Wait(hold)),
            (Treatment::Trigger, Some(hold)) => Ok(Fate::Trigger(hold)),
            (Treatment::Refuse, Some(_)) => Err(builder.flaw("for", "does not go with `refuse`")),
            (_, None) => {
                Err(builder
                    .flaw("for", "is required: how long to buffer the packet, such as \"1h\""))
            }
        }
    }
}

/// A rule of `nidd_duration`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DurationRule {
    when: Option<String>,
    max: Duration,
}

/// The longest that a NIDD configuration may last.
#[derive(Serialize, Deserialize)]
pub struct Lifetime(pub Duration);

impl Effect for Lifetime {
    const SECTION: Section = Section::NiddDuration;
}

impl Written for DurationRule {
    type Effect = Lifetime;

    fn when(&self) -> Option<&str> {
        self.when.as_deref()
    }

    fn compile(self, builder: &mut Builder) -> Result<Lifetime, Flaw> {
        if self.max.millis < 1000 {
            return Err(builder.flaw("max", "must be at least a second"));
        }
        Ok(Lifetime(self.max))
    }
}

/// A rule of `cp_parameters`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CpRule {
    when: Option<String>,
    keep: Vec<String>,
}

/// The bits of the [`Parameters`] that reach the HSS.
#[derive(Serialize, Deserialize)]
pub struct Kept(pub u8);

impl Effect for Kept {
    const SECTION: Section = Section::CpParameters;
}

/// The members of a `CpParameterSet`, in the order of the bits of [`Parameters`].
const CP_PARAMETERS: [&str; 7] = [
    "periodicCommunicationIndicator",
    "communicationDurationTime",
    "periodicTime",
    "scheduledCommunicationTime",
    "stationaryIndication",
    "batteryInds",
    "trafficProfile",
];

impl Written for CpRule {
    type Effect = Kept;

    fn when(&self) -> Option<&str> {
        self.when.as_deref()
    }

    fn compile(self, builder: &mut Builder) -> Result<Kept, Flaw> {
        let mut kept = Parameters::empty();
        for (index, name) in self.keep.iter().enumerate() {
            let mut known = CP_PARAMETERS.iter().zip(Parameters::all());
            let Some((_, flag)) = known.find(|(known, _)| known.eq_ignore_ascii_case(name)) else {
                let advice = suggestion(name, CP_PARAMETERS);
                let message = format!("unknown value `{name:.40}`; {advice}");
                return Err(builder.flaw(&format!("keep[{index}]"), message));
            };
            kept |= flag;
        }
        Ok(Kept(kept.bits()))
    }
}

/// A rule of `priority`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PriorityRule {
    when: Option<String>,
    rank: WrittenAmount,
}

/// A request's rank under overload.
#[derive(Serialize, Deserialize)]
pub struct Rank(pub Amount);

impl Effect for Rank {
    const SECTION: Section = Section::Priority;
}

impl Written for PriorityRule {
    type Effect = Rank;

    fn when(&self) -> Option<&str> {
        self.when.as_deref()
    }

    fn compile(self, builder: &mut Builder) -> Result<Rank, Flaw> {
        if matches!(self.rank, WrittenAmount::Fixed(256..)) {
            return Err(builder.flaw("rank", "must be from 0 to 255"));
        }
        Amount::compile(&self.rank, "rank", builder).map(Rank)
    }
}
