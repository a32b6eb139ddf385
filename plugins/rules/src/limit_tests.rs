//! The lists `limits` and `tags`.

use scef_sdk::tariffs::{Direction, Meter, Packet, Scope, Span, Tariff, Tariffs, Unit};
use scef_sdk::{Context, Device, Duration};
use serde_json::{Value, json};

use crate::Rules;
use crate::tests::{fault, meter, rules, table};

/// A daily quota of downlink bytes for each device.
fn quota(name: &str, when: &str, bytes: impl Into<Value>) -> Value {
    json!({"name": name, "when": when, "bytes": bytes.into(),
        "kind": "quota", "direction": "downlink", "per": "device", "window": "1d"})
}

fn charge(context: &Context<Rules>, device: Device, direction: Direction) -> Tariff {
    Rules::charge(context, Packet { device, direction, size: 20, exception_data: false })
}

fn first_tiers(context: &Context<Rules>) -> Vec<Meter> {
    let limits = charge(context, meter(), Direction::Downlink).limits;
    limits.into_iter().map(|mut limit| limit.tiers.remove(0)).collect()
}

fn amounts(context: &Context<Rules>) -> Vec<u64> {
    first_tiers(context).iter().map(|meter| meter.limit).collect()
}

fn listed(context: &Context<Rules>, device: Option<Device>) -> Vec<u64> {
    let listings = Rules::all_limits(context, device);
    listings.iter().map(|listing| listing.limit.tiers[0].limit).collect()
}

#[test]
fn a_bundle_and_its_pool_come_from_a_customers_row() {
    table("customers", json!({"m1@acme.example": {"bundle": 500, "account": "c7"}}));
    let context = rules(json!({"limits": [{
        "when": "listed('customers', device)", "name": "bundle", "kind": "quota",
        "direction": "downlink", "per": "device", "bytes": "lookup('customers', device).bundle * 2",
        "period": "month", "time_zone": "Europe/Berlin", "warn_at": [80],
        "then": {"kind": "rate", "pool": "{{lookup('customers', device).account}}",
            "messages": "custom.rank", "window": "1h", "tag": "overage-{{partner}}"},
    }]}));

    let bundle =
        Meter::quota("rules:bundle:downlink", 1000, Unit::Bytes, Span::month("Europe/Berlin"));
    let overage = Meter::rate("rules::downlink", 7, Unit::Messages, Duration::hours(1));
    let overage = overage.per(Scope::Pool("c7".into())).tagged("overage-acme");
    let expected = Tariff::default().with(bundle.named("bundle").warning_at([80]).then(overage));
    assert_eq!(charge(&context, meter(), Direction::Downlink), expected);
    assert_eq!(charge(&context, meter(), Direction::Uplink), Tariff::default());

    let msisdn = || Device::Msisdn("447700900001".into());
    assert_eq!(charge(&context, msisdn(), Direction::Downlink), Tariff::default());
    let context = context.with_attribute("other-names", "m1@acme.example");
    assert_eq!(charge(&context, msisdn(), Direction::Downlink), expected);
}

#[test]
fn a_default_amount_is_no_way_round_a_row_under_another_name() {
    table("bundles", json!({"447700900001": "5"}));
    let context = rules(json!({"limits": [quota("a", "true", "lookup('bundles', device, 100)")]}));
    assert_eq!(amounts(&context), [100]);
    assert_eq!(amounts(&context.with_attribute("other-names", "447700900001")), [5]);
}

#[test]
fn of_each_name_only_the_first_limit_that_holds_applies() {
    let context = rules(json!({"limits": [
        quota("bundle", "custom.plan == 'silver'", 1),
        quota("bundle", "custom.plan == 'gold'", 2),
        quota("bundle", "custom.absent", 3),
        quota("cap", "size == 20", 4),
    ]}));
    assert_eq!(amounts(&context), [2, 4]);
    assert_eq!(charge(&context, meter(), Direction::Uplink), Tariff::default());
}

#[test]
fn usage_goes_by_name_and_not_by_condition_amount_or_place() {
    let key = |limits| first_tiers(&rules(json!({"limits": limits}))).pop().unwrap().key;
    let before = key(json!([quota("a", "true", 1)]));
    assert_eq!(key(json!([quota("b", "true", 1), quota("a", "size > 1", "1 + 1")])), before);
    assert_ne!(key(json!([quota("b", "true", 1)])), before);

    let long = key(json!([quota(&"é".repeat(32), "true", 1)]));
    assert!(long.len() <= 64 && long.is_ascii());
}

#[test]
fn an_amount_that_is_not_a_count_is_a_fault() {
    table("bundles", json!({"a": -1, "b": 1.5, "c": "lots"}));
    for key in ["a", "b", "c", "absent"] {
        let amount = format!("lookup('bundles', '{key}')");
        let context = rules(json!({"limits": [quota("a", "true", amount)]}));
        assert!(fault(|| amounts(&context)).starts_with("limits[0] failed: the amount is"));
        assert_eq!(listed(&context, None), [0; 0]);
    }
}

#[test]
fn a_listing_has_what_the_device_may_meet_wherever_it_is() {
    table("vip", json!({"m2@acme.example": true}));
    let context = rules(json!({"limits": [
        quota("abroad", "roaming && hour < 6", 1),
        quota("vip", "listed('vip', device) && roaming", 2),
        quota("other", "rat == 'nb-iot' && partner == 'globex'", 3),
        quota("bundle", "rat == 'nb-iot'", 4),
        quota("bundle", "true", 5),
        quota("bundle", "true", 6),
    ]}));
    assert_eq!(listed(&context, Some(meter())), [1, 5]);
    assert_eq!(listed(&context, None), [1, 2, 5]);
    assert_eq!(listed(&context.with_attribute("rat", "nb-iot"), Some(meter())), [1, 4]);
}

#[test]
fn a_packet_gets_every_tag_that_holds_once() {
    let context = rules(json!({"tags": [
        {"tag": "plan:{{custom.plan}}"},
        {"when": "action == 'uplink'", "tag": "up"},
        {"when": "!exception_data", "tag": "plan:gold"},
        {"tag": "{{visited_plmn}}"},
    ]}));
    assert_eq!(charge(&context, meter(), Direction::Downlink).tags, ["plan:gold"]);
    let context = context.with_attribute("visited-plmn", "26201");
    assert_eq!(charge(&context, meter(), Direction::Uplink).tags, ["plan:gold", "up", "26201"]);

    let nine: Vec<_> = (0..9).map(|number| json!({"tag": number.to_string()})).collect();
    let context = rules(json!({"tags": nine}));
    assert!(fault(|| amounts(&context)).contains("at most 8"));
}

#[test]
fn a_devices_other_name_neither_raises_its_amount_nor_renames_its_pool() {
    let owner = "447700900001";
    table("plans", json!({"m1@acme.example": 1000, owner: 10}));
    let context = rules(json!({"limits": [{
        "name": "family", "kind": "quota", "direction": "downlink", "per": "pool", "window": "1h",
        "pool": format!("{{{{'{owner}'}}}}"), "bytes": "lookup('plans', device)",
    }]}));
    let [meter] = first_tiers(&context.with_attribute("other-names", owner)).try_into().unwrap();
    assert_eq!((meter.limit, meter.scope), (10, Scope::Pool(owner.into())));
}
