//! Gives the listed partners' downlinks the highest priority under overload.
//!
//! Settings: `{"partners": ["flood-warning"]}`. Put this policy last in the chain, because the
//! last rank wins.

use scef_sdk::priority::Priority;
use scef_sdk::{Context, Ignored, Policy};

struct Emergency;

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    partners: Vec<String>,
}

impl Policy for Emergency {
    type Settings = Settings;
    type Sla = Ignored;
}

impl Priority for Emergency {
    fn rank(context: &Context<Self>, procedure: String) -> Option<u8> {
        let listed = context.settings.partners.contains(&context.partner);
        (listed && procedure == "nidd-downlink").then_some(u8::MAX)
    }
}

scef_sdk::export!(Emergency: priority);

#[test]
fn other_procedures_are_left_to_other_policies() {
    let context = Context::new("fire", r#"{"partners": ["fire"]}"#, "{}").unwrap();
    assert_eq!(Emergency::rank(&context, "pfd".into()), None);
}
