use allowances::UNLIMITED;
use scef_sdk::describe::Describe;
use scef_sdk::tariffs::{Direction, Interval, Meter, Packet, Scope, Span, Tariff, Tariffs, Unit};
use scef_sdk::{Context, Duration, Flaw, time_zones};
use serde_json::{Value, json};

use crate::tests::{device, sla};
use crate::{Settings, Standard};

/// 100 downlink bytes a day for each device, with `more` laid over it. A null takes a key away.
fn limit(more: Value) -> Value {
    let mut limit = json!({
        "kind": "quota", "direction": "downlink", "per": "device", "bytes": 100, "window": "1d",
    });
    let members = limit.as_object_mut().unwrap();
    members.extend(more.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    limit
}

fn try_limits(limits: &[Value]) -> Result<Context<Standard>, Flaw> {
    time_zones::set_offset("Europe/Berlin", 3600);
    sla(json!({"limits": limits}))
}

fn with_limits(limits: &[Value]) -> Context<Standard> {
    try_limits(limits).unwrap()
}

fn charge(context: &Context<Standard>, direction: Direction) -> Tariff {
    Standard::charge(
        context,
        Packet { device: device(), direction, size: 1, exception_data: false },
    )
}

/// The amounts of the tiers that a packet meets.
fn amounts(context: &Context<Standard>, direction: Direction) -> Vec<u64> {
    let tiers = charge(context, direction).limits.into_iter().flat_map(|limit| limit.tiers);
    tiers.map(|meter| meter.limit).collect()
}

/// The keys of all the tiers.
fn keys(limits: &[Value]) -> Vec<String> {
    let listings = Standard::all_limits(&with_limits(limits), None);
    listings.into_iter().flat_map(|listing| listing.limit.tiers).map(|meter| meter.key).collect()
}

fn warnings(more: Value) -> Vec<Flaw> {
    Standard::sla_warnings(&Settings {}, &with_limits(&[limit(more)]).sla)
}

#[test]
fn a_packet_gets_the_limits_of_its_direction() {
    let context = with_limits(&[
        limit(json!({"direction": "downlink", "bytes": 1})),
        limit(json!({"direction": "uplink", "bytes": 2})),
        limit(json!({"direction": "both", "bytes": 3})),
    ]);
    assert_eq!(amounts(&context, Direction::Uplink), [2, 3]);
}

#[test]
fn a_bundle_its_overage_and_a_pool_become_meters() {
    let context = with_limits(&[
        json!({"name": "bundle", "kind": "quota", "direction": "downlink", "per": "device",
            "bytes": 100_000, "period": "month", "time_zone": "Europe/Berlin", "warn_at": [80],
            "then": {"kind": "rate", "messages": 5, "window": "1h", "tag": "overage"}}),
        json!({"kind": "quota", "direction": "downlink", "per": "pool", "pool": "reseller",
            "messages": 30_000, "window": "24h"}),
    ]);

    let bundle = Meter::quota("downlink", 100_000, Unit::Bytes, Span::month("Europe/Berlin"));
    let overage =
        Meter::rate("downlink.device-bytes-month.tier2", 5, Unit::Messages, Duration::hours(1));
    let pool = Meter::quota("downlink", 30_000, Unit::Messages, Duration::hours(24));
    let expected = Tariff::default()
        .with(bundle.named("bundle").warning_at([80]).then(overage.tagged("overage")))
        .with(pool.per(Scope::Pool("reseller".into())));
    assert_eq!(charge(&context, Direction::Downlink), expected);
    assert_eq!(charge(&context, Direction::Uplink), Tariff::default());
}

#[test]
fn a_tier_with_no_amount_counts_as_its_parent_does_and_refuses_nothing() {
    let context = with_limits(&[limit(json!({
        "per": "partner", "window": null, "period": "week", "billing_day": 7, "then": {"tag": "extra"},
    }))]);
    let span = Span::calendar(Interval::Week, "UTC", 7);
    let expected = Meter::quota("downlink.partner-bytes-week.tier2", UNLIMITED, Unit::Bytes, span);
    assert_eq!(
        charge(&context, Direction::Downlink).limits[0].tiers[1],
        expected.per(Scope::Partner).tagged("extra")
    );
}

#[test]
fn conditions_choose_limits_and_a_device_not_known_to_roam_is_at_home() {
    let limits = [
        limit(json!({"bytes": 1, "roaming": true})),
        limit(json!({"bytes": 2, "roaming": false})),
        limit(json!({"bytes": 3, "rat": "NB-IoT"})),
        limit(json!({"bytes": 4, "rat": ["lte-m", "nb-iot"], "roaming": true})),
    ];
    let at = |roaming, rat| {
        with_limits(&limits).with_attribute("roaming", roaming).with_attribute("rat", rat)
    };
    assert_eq!(amounts(&with_limits(&limits), Direction::Downlink), [2]);
    assert_eq!(amounts(&at("false", "nb-iot"), Direction::Downlink), [2, 3]);
    assert_eq!(amounts(&at("true", "lte-m"), Direction::Downlink), [1, 4]);
    assert_eq!(amounts(&at("true", "geran"), Direction::Downlink), [1]);
    assert_eq!(Standard::all_limits(&at("true", "geran"), Some(device())).len(), 4);
}

#[test]
fn a_packet_skips_the_tiers_that_are_not_for_it() {
    let limits = [limit(json!({
        "direction": "both",
        "then": {"direction": "uplink", "bytes": 1, "then": {"direction": "both", "bytes": 2, "roaming": false}},
    }))];
    let abroad = with_limits(&limits).with_attribute("roaming", "true");
    assert_eq!(amounts(&with_limits(&limits), Direction::Uplink), [100, 1, 2]);
    assert_eq!(amounts(&with_limits(&limits), Direction::Downlink), [100, 2]);
    assert_eq!(amounts(&abroad, Direction::Downlink), [100]);

    let listings = Standard::all_limits(&abroad, None);
    let listed = listings.iter().map(|listing| (listing.direction, listing.limit.tiers.len()));
    assert!(listed.eq([(Some(Direction::Downlink), 2), (Some(Direction::Uplink), 3)]));
}

#[test]
fn tags_go_on_all_packets_or_on_some_and_count_nothing() {
    let abroad = json!({"direction": "both", "roaming": true, "tag": "roaming"});
    let context = sla(json!({"tags": ["gold"], "limits": [abroad]})).unwrap();
    assert_eq!(charge(&context, Direction::Uplink), Tariff::default().tagged("gold"));

    let context = context.with_attribute("roaming", "true");
    assert_eq!(charge(&context, Direction::Uplink).tags, ["roaming", "gold"]);
    assert_eq!(Standard::all_limits(&context, None), []);

    let too_many = json!({"tags": ["1", "2", "3", "4", "5", "6", "7", "8"], "limits": [abroad]});
    assert_eq!(sla(too_many).err().unwrap().path, "tags");
    assert_eq!(sla(json!({"tags": ["a", ""]})).err().unwrap().path, "tags[1]");
}

#[test]
fn a_limit_keeps_its_key_whatever_it_gains() {
    for direction in ["downlink", "uplink", "both"] {
        let dressed = json!({
            "direction": direction, "name": "bundle", "warn_at": [50], "tag": "in", "then": {},
        });
        assert_eq!(keys(&[limit(json!({"direction": direction}))]), [direction]);
        assert_eq!(keys(&[limit(dressed)])[0], direction);
    }
}

#[test]
fn a_derived_key_does_not_depend_on_names_amounts_or_order() {
    let daily = limit(json!({"rat": ["nb-iot", "lte-m"], "roaming": true, "then": {}}));
    let hourly = limit(json!({"window": "1h", "then": {}}));
    let expected = [
        "downlink.roaming.lte-m+nb-iot",
        "downlink.roaming.lte-m+nb-iot.device-bytes-86400s.tier2",
        "downlink",
        "downlink.device-bytes-3600s.tier2",
    ];
    assert_eq!(keys(&[daily, hourly.clone()]), expected);

    let changed = limit(json!({
        "name": "a", "bytes": 7, "rat": ["lte-m", "nb-iot", "lte-m"], "roaming": true,
        "then": {"name": "b", "bytes": 9, "tag": "c"},
    }));
    assert_eq!(keys(&[hourly, changed]), [&expected[2..], &expected[..2]].concat());
}

#[test]
fn only_plain_limits_share_an_account() {
    let plain = limit(json!({}));
    assert_eq!(keys(&[plain.clone(), limit(json!({"kind": "rate"}))]), ["downlink", "downlink"]);

    let tagged = limit(json!({"tag": "a"}));
    for pair in [[plain.clone(), tagged.clone()], [tagged, plain.clone()]] {
        let flaw = try_limits(&pair).err().unwrap();
        assert_eq!(flaw.path, "limits[1].name");
        assert!(flaw.message.contains("limits[0]"));
    }
    assert_eq!(keys(&[plain, limit(json!({"name": "cap"}))]), ["downlink", "downlink:cap"]);
}

#[test]
fn any_name_makes_a_valid_key_of_its_own() {
    let names = ["a", "größe", "grüße", "two words", &"x".repeat(64), &"x".repeat(63)];
    let mut keys = keys(&names.map(|name| limit(json!({"name": name, "then": {}}))));
    assert!(keys.iter().all(|key| key.len() <= 64 && key.bytes().all(|b| b.is_ascii_graphic())));
    keys.sort();
    keys.dedup();
    assert_eq!(keys.len(), 2 * names.len());
}

#[test]
fn a_pool_is_the_same_in_any_tier_unless_it_follows_itself() {
    let pool = json!({"per": "pool", "pool": "reseller", "bytes": 1000});
    assert_eq!(keys(&[limit(pool.clone())]), ["downlink"]);
    assert_eq!(keys(&[limit(json!({"then": pool}))]), ["downlink", "downlink"]);

    let twice = limit(json!({"per": "pool", "pool": "reseller", "then": {"bytes": 5}}));
    assert_eq!(keys(&[twice]), ["downlink", "downlink.tier2"]);
}

#[test]
fn a_mistake_in_a_limit_is_reported_with_its_place() {
    let monthly = |key: &str, value: Value| json!({"window": null, "period": "month", key: value});
    let tier = |then| json!({"bytes": 1, "then": then});
    for (more, path, words) in [
        (json!({"kind": null}), ".kind", "is required"),
        (json!({"direction": null}), ".direction", "is required"),
        (json!({"per": null}), ".per", "is required"),
        (json!({"window": null}), ".window", "is required"),
        (json!({"bytes": null, "tag": "a"}), "", "`bytes` or `messages`"),
        (json!({"period": "day"}), "", "`window` or `period`"),
        (monthly("period", json!("monthly")), ".period", "did you mean `month`"),
        (monthly("time_zone", json!("Europe/Berlim")), ".time_zone", "\"Europe/Berlim\" is not"),
        (monthly("billing_day", json!(32)), ".billing_day", "1 to 31"),
        (monthly("billing_day", json!(0)), ".billing_day", "1 to 31"),
        (json!({"window": null, "period": "week", "billing_day": 8}), ".billing_day", "Sunday"),
        (json!({"time_zone": "UTC"}), ".time_zone", "only with `period`"),
        (json!({"billing_day": 2}), ".billing_day", "only with `period`"),
        (json!({"per": "pool"}), ".pool", "is required"),
        (json!({"pool": "a"}), ".pool", "goes only with"),
        (json!({"per": "pool", "pool": ""}), ".pool", "1 to 64"),
        (json!({"rat": "nbiot"}), ".rat", "did you mean `nb-iot`"),
        (json!({"rat": ["lte-m", "5g"]}), ".rat[1]", "unknown value"),
        (json!({"rat": []}), ".rat", "is empty"),
        (json!({"rat": 1005}), ".rat", "the name of a radio type"),
        (json!({"roaming": "yes"}), ".roaming", "true or false"),
        (json!({"warn_at": [80, 101]}), ".warn_at[1]", "1 to 100"),
        (json!({"warn_at": [1, 2, 3, 4, 5, 6, 7, 8, 9]}), ".warn_at", "at most 8"),
        (json!({"tag": "a\nb"}), ".tag", "one line"),
        (json!({"name": "a", "then": {"name": "a"}}), ".then.name", "name of limits[0]"),
        (json!({"then": {"warn_at": [80]}}), ".then.warn_at", "only with"),
        (json!({"then": {"mesages": 1}}), ".then.mesages", "did you mean `messages`"),
        (json!({"then": {"direction": "uplink"}}), ".then.direction", "never reached"),
        (json!({"then": {"then": {}}}), ".then.then", "never reached"),
        (tier(tier(tier(tier(json!({}))))), ".then.then.then.then", "at most 4 tiers"),
    ] {
        let flaw = try_limits(&[limit(more)]).err().unwrap();
        assert_eq!(flaw.path, format!("limits[0]{path}"), "{flaw:?}");
        assert!(flaw.message.contains(words), "{flaw:?}");
    }
}

#[test]
fn a_window_of_months_or_a_year_works_with_a_warning() {
    for window in ["1 month", "3 Months", "1 year"] {
        let [warning] = warnings(json!({"window": window})).try_into().unwrap();
        assert_eq!(warning.path, "limits[0].window");
        assert!(warning.message.contains("slides"));
        assert!(warning.message.contains(r#""period": "month""#));
    }
    for window in ["30d", "365d", "1 week"] {
        assert_eq!(warnings(json!({"window": window})), []);
    }
}

#[test]
fn a_tier_that_seems_to_have_forgotten_something_gets_a_warning() {
    let no_amount = warnings(json!({"then": {"kind": "rate", "window": "1h"}}));
    assert_eq!(no_amount[0].path, "limits[0].then");
    assert_eq!(warnings(json!({"then": {"tag": "overage"}})), []);

    let no_zone = warnings(json!({
        "window": null, "period": "month", "time_zone": "Europe/Berlin",
        "then": {"bytes": 1, "period": "day"},
    }));
    assert_eq!(no_zone[0].path, "limits[0].then.time_zone");
}

#[test]
fn plain_limits_are_the_same_alone_and_beside_others() {
    let plain = [
        limit(json!({"direction": "both", "kind": "rate"})),
        limit(json!({"direction": "uplink", "per": "partner", "window": "366d"})),
        limit(json!({"bytes": null, "messages": u64::MAX - 1})),
    ];
    let alone = with_limits(&plain);
    let abroad = json!({"direction": "both", "roaming": true, "tag": "abroad"});
    let beside = with_limits(&[&plain[..], &[abroad]].concat());
    for direction in [Direction::Downlink, Direction::Uplink] {
        assert_eq!(charge(&alone, direction).limits.len(), 2);
        assert_eq!(charge(&alone, direction), charge(&beside, direction));
    }
    assert_eq!(Standard::all_limits(&alone, None), Standard::all_limits(&beside, None));
}
