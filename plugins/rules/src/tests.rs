//! The plugin's answers, and what its tests share.

use std::panic::{AssertUnwindSafe, catch_unwind};

use scef_sdk::{Attribute, tables, time_zones};
use serde_json::{Value, json};

use super::*;

/// A Tuesday: 2030-01-01T23:30:00Z.
const NOW: u64 = 1_893_540_600_000;

pub fn try_rules(settings: &Value) -> Result<Context<Rules>, Flaw> {
    time_zones::set_offset("Europe/Berlin", 3600);
    let sla = json!({"apis": ["nidd"], "Custom": {"plan": "gold", "rank": 7}});
    let mut context = Context::new("acme", &settings.to_string(), &sla.to_string())?;
    context.now = NOW;
    Ok(context)
}

/// Rules as a decision gets them: through the prepared bytes.
pub fn rules(settings: Value) -> Context<Rules> {
    let context = try_rules(&settings).unwrap();
    let bytes = postcard::to_allocvec(&(&*context.settings, &*context.sla)).unwrap();
    let (settings, sla): (Settings, Sla) = postcard::from_bytes(&bytes).unwrap();
    Context { settings: settings.into(), sla: sla.into(), ..context }
}

pub fn deny(when: &str) -> Context<Rules> {
    rules(json!({"deny": [{"when": when}]}))
}

pub fn meter() -> Device {
    Device::ExternalId("m1@acme.example".into())
}

pub fn table(name: &str, rows: Value) {
    tables::set(name, &rows.to_string()).unwrap();
}

/// The line that is logged when `call` fails.
pub fn fault<T>(call: impl FnOnce() -> T) -> String {
    *catch_unwind(AssertUnwindSafe(call)).err().expect("no fault").downcast().unwrap()
}

fn check(context: &Context<Rules>, action: Action, device: Option<Device>) -> Result<(), String> {
    Rules::check(context, Request { api: "nidd".into(), action, device }).map_err(|no| no.reason)
}

fn denies(context: &Context<Rules>, device: Device) -> bool {
    check(context, Action::Downlink, Some(device)).is_err()
}

#[test]
fn the_first_rule_that_holds_gives_the_reason() {
    table("blocked", json!({"m1@acme.example": "unpaid"}));
    let context = rules(json!({"deny": [
        {"when": "action == 'downlink' && visited_plmn in ['00102', '26201']", "reason": "not here"},
        {"when": "action == 'downlink' && listed('blocked', device)", "reason": "blocked"},
    ]}));
    assert_eq!(check(&context, Action::Downlink, Some(meter())), Err("blocked".into()));
    assert_eq!(check(&context, Action::Read, Some(meter())), Ok(()));
    assert!(!denies(&context, Device::Msisdn("447700900001".into())));

    let abroad = context.with_attribute("visited-plmn", "26201");
    assert_eq!(check(&abroad, Action::Downlink, Some(meter())), Err("not here".into()));
    assert_eq!(check(&rules(json!({})), Action::Create, None), Ok(()));
}

#[test]
fn a_fact_that_is_not_known_is_empty_zero_or_false() {
    let context = deny(
        "device == '' && group == '' && visited_plmn == '' && rat == '' && mtc_provider == '' \
         && size == 0 && !roaming && !recheck",
    );
    assert!(check(&context, Action::Read, None).is_err());
}

#[test]
fn each_attribute_is_a_fact() {
    for (name, value, when) in [
        ("rat", "nb-iot", "rat == 'nb-iot'"),
        ("roaming", "true", "roaming"),
        ("recheck", "true", "recheck"),
        ("size", "201", "size > 200"),
        ("mtc-provider-id", "p1", "mtc_provider == 'p1'"),
    ] {
        let mut context = deny(when);
        assert!(!denies(&context, meter()), "{when}");
        context.attributes.push(Attribute { name: name.into(), value: value.into() });
        assert!(denies(&context, meter()), "{when}");
    }
    assert!(denies(&deny("partner == 'acme' && api == 'nidd' && custom.plan == 'gold'"), meter()));
}

#[test]
fn the_clock_is_read_in_the_zone_of_the_settings_or_of_the_call() {
    let in_utc = "date == '2030-01-01' && time == '23:30' && hour == 23 && weekday == 'tuesday'";
    let in_berlin =
        "date == '2030-01-02' && time == '00:30' && hour == 0 && weekday == 'wednesday'";
    assert!(denies(&deny(in_utc), meter()));
    assert!(!denies(&deny(in_berlin), meter()));
    assert!(denies(&deny("hour('Europe/Berlin') == 0 && now == 1893540600"), meter()));

    let berlin = rules(json!({"time_zone": "Europe/Berlin", "deny": [{"when": in_berlin}]}));
    assert!(denies(&berlin, meter()));
}

#[test]
fn rows_and_patterns_can_be_tested() {
    table("customers", json!({"m1@acme.example": {"plan": "gold", "sites": ["a", "b"]}}));
    for when in [
        "lookup('customers', device).plan == 'gold'",
        "'b' in lookup('customers', device).sites",
        "lookup('customers', 'nobody') == null",
        "lookup('customers', 'nobody', {'plan': 'trial'}).plan == 'trial'",
        "!has(lookup('customers', 'nobody', {}).plan)",
        "device.matches('^m[0-9]+@') && !matches(device, '^x')",
    ] {
        assert!(denies(&deny(when), meter()), "{when}");
    }
}

#[test]
fn a_rule_that_fails_is_a_fault_that_says_which_and_why_and_shows_no_row() {
    table("customers", json!({"m1@acme.example": "secret"}));
    for (when, why) in [
        ("1 / size == 1", "division by zero"),
        ("custom.plan", "must be true or false, and not text"),
        ("custom.tier == 1", "there is no key `tier`"),
        ("lookup('customers', 'nobody').plan == 'x'", "null for no row"),
        ("int(lookup('customers', device)) > 1", "`int` got text"),
        ("lookup('customers', device) > 1", "`>` does not apply to text and a whole number"),
        ("listed('absent', device)", "there is no table \"absent\""),
        ("listed('absent', device) && false", "there is no table"),
        ("listed('absent', device) || true", "there is no table"),
        ("custom.tier == 1 || false", "there is no key"),
        ("hour(custom.plan) == 1", "time zone"),
    ] {
        let context = rules(json!({"deny": [{"when": "false"}, {"when": when}]}));
        let line = fault(|| denies(&context, meter()));
        assert!(line.starts_with("deny[1].when failed: ") && line.contains(why), "{line}");
        assert!(!line.contains("secret"), "{line}");
    }
}

#[test]
fn an_error_is_passed_over_only_where_it_could_not_change_the_answer() {
    assert!(!denies(&deny("custom.tier == 1 && action == 'uplink'"), meter()));
    assert!(denies(&deny("custom.tier == 1 || action == 'downlink'"), meter()));
}

#[test]
fn a_reason_shows_what_the_operator_puts_in_it_as_one_line() {
    table("blocked", json!({"m1@acme.example": format!("un\npaid{}", "é".repeat(400))}));
    let reason = "{{device}} is blocked: {{ lookup('blocked', device) }}";
    let context = rules(json!({"deny": [{"when": "true", "reason": reason}]}));
    let reason = check(&context, Action::Create, Some(meter())).unwrap_err();
    assert!(reason.starts_with("m1@acme.example is blocked: un paidé"));
    assert!((511..=512).contains(&reason.len()));
}

mod names {
    use super::*;

    const MSISDN: &str = "447700900001";

    fn by_msisdn(context: Context<Rules>) -> Result<(), String> {
        let context = context.with_attribute("other-names", "m1@acme.example");
        check(&context, Action::Downlink, Some(Device::Msisdn(MSISDN.into())))
    }

    fn denies_member(when: &str) -> bool {
        let context = deny(when).with_attribute("member", "m1@acme.example");
        let group = Device::Group("fleet@acme.example".into());
        denies(&context.with_attribute("other-names", MSISDN), group)
    }

    #[test]
    fn a_block_list_holds_under_every_name() {
        for name in ["m1@acme.example", MSISDN, "fleet@acme.example"] {
            table("blocked", json!({name: true}));
            assert!(denies_member("listed('blocked', device)"), "{name}");
            assert!(denies_member(
                "listed('blocked', device) || !device.endsWith('@acme.example')"
            ));
            assert!(denies_member(&format!("size == 0 && device == '{name}'")));
        }
        table("blocked", json!({"m2@acme.example": true}));
        assert!(!denies_member("listed('blocked', device)"));
    }

    #[test]
    fn what_is_true_of_any_name_is_not_held_against_another_name() {
        table("allowed", json!({"m1@acme.example": true}));
        assert!(!denies_member("!device.endsWith('@acme.example')"));
        assert!(!denies_member("action == 'downlink' && !listed('allowed', device)"));
        assert!(!denies_member("device != 'm1@acme.example' || group != 'fleet@acme.example'"));
    }

    #[test]
    fn a_list_of_allowed_names_admits_a_device_under_any_of_its_names_and_hides_no_other_term() {
        let rule = "action == 'downlink' && !listed('allowed', device)";
        table("allowed", json!({"m1@acme.example": true}));
        assert_eq!(by_msisdn(deny(rule)), Ok(()));
        assert!(by_msisdn(deny(&format!("{rule} || device == '{MSISDN}'"))).is_err());
        assert!(by_msisdn(deny(&format!("{rule} || device == 'm1@acme.example'"))).is_err());

        table("allowed", json!({"m2@acme.example": true}));
        assert!(by_msisdn(deny(rule)).is_err());
    }

    #[test]
    fn a_reason_leaves_the_partners_own_name_whole_when_another_is_part_of_it() {
        let rule = json!({"when": "true", "reason": "{{device}} is blocked"});
        let context = rules(json!({"deny": [rule]})).with_attribute("other-names", MSISDN);
        let name = format!("{MSISDN}@acme.example");
        let denial = check(&context, Action::Downlink, Some(Device::ExternalId(name.clone())));
        assert_eq!(denial, Err(format!("{name} is blocked")));
    }

    #[test]
    fn a_row_is_found_under_whichever_name_it_has() {
        let rule = || deny("lookup('customers', device).status != 'paid'");
        table("customers", json!({"m1@acme.example": {"status": "paid"}}));
        assert_eq!(by_msisdn(rule()), Ok(()));
        assert!(!denies_member("lookup('customers', device).status != 'paid'"));

        table("customers", json!({"m1@acme.example": {"status": "late"}}));
        assert!(by_msisdn(rule()).is_err());

        table("customers", json!({}));
        assert!(fault(|| by_msisdn(rule())).contains("null for no row"));
    }

    #[test]
    fn a_bad_row_under_another_name_is_a_fault() {
        table("customers", json!({"m1@acme.example": {"debt": "much"}}));
        let context = deny("lookup('customers', device, {'debt': 0}).debt > 100");
        assert!(fault(|| by_msisdn(context)).contains("`>` does not apply"));

        // Only a missing row is made up for by another name.
        let context = deny("!listed('customers', device) && custom.absent");
        assert!(fault(|| by_msisdn(context)).contains("no key `absent`"));
    }

    #[test]
    fn a_reason_never_tells_another_name() {
        table("blocked", json!({"m1@acme.example": "m1@acme.example is stolen"}));
        let rule =
            json!({"when": "listed('blocked', device)", "reason": "{{lookup('blocked', device)}}"});
        assert_eq!(by_msisdn(rules(json!({"deny": [rule]}))), Err(format!("{MSISDN} is stolen")));
    }
}

#[test]
fn a_downlink_that_cannot_go_gets_the_first_fate_that_holds() {
    let context = rules(json!({"delivery": [
        {"when": "size > 100 && obstacle == 'no-bearer'", "then": "refuse"},
        {"when": "priority >= 5 || preference == 'trigger'", "then": "Trigger", "for": "1h"},
        {"when": "size > 10", "then": "wait", "for": "1s"},
    ]}));
    let decide = |obstacle, size, priority| {
        let device = meter();
        let downlink =
            Downlink { device, obstacle, size, priority, maximum_latency: None, preference: None };
        Rules::decide(&context, downlink)
    };
    assert_eq!(decide(Obstacle::NoBearer, 101, Some(9)), Handling::Refuse);
    assert_eq!(decide(Obstacle::NoBearer, 1, Some(9)), Handling::Trigger(3_600_000));
    assert_eq!(decide(Obstacle::Asleep, 101, Some(9)), Handling::Wait(3_600_000));
    assert_eq!(decide(Obstacle::Asleep, 11, None), Handling::Wait(1000));
    assert_eq!(decide(Obstacle::Asleep, 1, None), Handling::Abstain);
}

#[test]
fn a_configuration_is_shortened_and_never_lengthened() {
    let context =
        rules(json!({"nidd_duration": [{"when": "device.startsWith('m')", "max": "1s"}]}));
    assert_eq!(Rules::grant(&context, meter(), Expiry::Never), Expiry::At(NOW + 1000));
    assert_eq!(Rules::grant(&context, meter(), Expiry::At(NOW + 5)), Expiry::At(NOW + 5));
    assert_eq!(Rules::grant(&context, Device::Msisdn("1".into()), Expiry::Never), Expiry::Never);
}

#[test]
fn each_cp_parameter_is_kept_by_its_name() {
    let set = ParameterSet {
        id: "a".into(),
        valid_until: None,
        periodic: None,
        duration_seconds: None,
        period_seconds: None,
        schedule: None,
        stationary: None,
        battery: None,
        traffic: None,
    };
    let kept = |settings| Rules::filter(&rules(settings), meter(), vec![set.clone()])[0].keep;
    assert_eq!(kept(json!({})), Parameters::all());
    for (name, flag) in Parameters::all().iter_names() {
        assert_eq!(kept(json!({"cp_parameters": [{"keep": [name.replace('_', "")]}]})), flag);
    }
}

#[test]
fn a_rank_may_be_worked_out() {
    let context = rules(json!({"priority": [
        {"when": "procedure == 'nidd-downlink'", "rank": "custom.rank + 1"},
        {"when": "api == 'nidd'", "rank": 3},
        {"when": "api == 'cp'", "rank": "256"},
    ]}));
    assert_eq!(Rules::rank(&context, "nidd-downlink".into()), Some(8));
    assert_eq!(Rules::rank(&context, "nidd-configuration".into()), Some(3));
    assert_eq!(Rules::rank(&context, "pfd".into()), None);
    assert!(fault(|| Rules::rank(&context, "cp".into())).starts_with("priority[2] failed"));
}
