use serde_json::{Value, json};

use super::*;

/// An SLA for NIDD and every device, with `more` laid over it.
pub fn sla(more: Value) -> Result<Context<Standard>, Flaw> {
    let mut sla = json!({"apis": ["nidd"], "devices": ["*"]});
    sla.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    Context::new("acme", "{}", &sla.to_string())
}

pub fn device() -> Device {
    Device::ExternalId("m1@acme.example".into())
}

fn allowed(pattern: &str, action: Action, device: Device) -> bool {
    let request = Request { api: "nidd".into(), action, device: Some(device) };
    Standard::check(&sla(json!({"devices": [pattern]})).unwrap(), request).is_ok()
}

#[test]
fn patterns_cover_only_their_own_kind_of_identifier() {
    let external = |name: &str| Device::ExternalId(name.into());
    for (pattern, device, expected) in [
        ("*@acme.example", external("m1@acme.example"), true),
        ("*@ACME.Example", external("m1@acme.example"), true),
        ("*@acme.example", external("m1@acme.example.evil"), false),
        ("m*-*-eu@acme.example", external("m1-gas-eu@acme.example"), true),
        ("m*-*-eu@acme.example", external("m1-eu@acme.example"), false),
        ("m**1@acme.example", external("m1@acme.example"), true),
        ("m1*1@acme.example", external("m1@acme.example"), false),
        ("m1@acme.example", external("m1@acme.example"), true),
        ("m1@acme.example", external("m1@acme.example.evil"), false),
        ("+4477009000*", Device::Msisdn("447700900012".into()), true),
        ("4477009000*", Device::Msisdn("447700900112".into()), false),
        ("4477009000*", external("447700900012@globex.example"), false),
    ] {
        assert_eq!(
            allowed(pattern, Action::Create, device.clone()),
            expected,
            "{pattern} {device:?}"
        );
    }
}

#[test]
fn a_device_that_left_the_sla_can_still_be_cleared_away() {
    assert!(allowed("*@globex.example", Action::Delete, device()));
    assert!(!allowed("*@globex.example", Action::Downlink, device()));
}

#[test]
fn an_api_outside_the_sla_is_denied() {
    let request = Request { api: "pfd".into(), action: Action::Read, device: None };
    assert!(Standard::check(&sla(json!({})).unwrap(), request).is_err());
}

#[test]
fn the_nidd_duration_is_shortened_only_when_it_must_be() {
    let bounded = sla(json!({"max_nidd_duration": "1 hour"})).unwrap();
    assert_eq!(Standard::grant(&bounded, device(), Expiry::Never), Expiry::At(3_600_000));
    assert_eq!(Standard::grant(&bounded, device(), Expiry::At(5)), Expiry::At(5));
    assert_eq!(Standard::grant(&sla(json!({})).unwrap(), device(), Expiry::Never), Expiry::Never);
}

#[test]
fn the_partner_chooses_what_happens_with_no_bearer_within_the_sla() {
    let decide = |more, obstacle, preference| {
        let downlink = Downlink {
            device: device(),
            obstacle,
            size: 1,
            priority: None,
            maximum_latency: None,
            preference,
        };
        Standard::decide(&sla(more).unwrap(), downlink)
    };
    let (none, forever) = (Obstacle::NoBearer, Handling::Wait(u64::MAX));
    assert_eq!(decide(json!({}), none, None), forever);
    assert_eq!(decide(json!({"no_bearer": "refuse"}), none, None), Handling::Refuse);
    assert_eq!(decide(json!({"no_bearer": "refuse"}), none, Some(Preference::Wait)), forever);
    assert_eq!(decide(json!({}), Obstacle::Asleep, Some(Preference::Refuse)), forever);
    assert_eq!(decide(json!({"triggers": false}), none, Some(Preference::Trigger)), forever);
    assert_eq!(
        decide(json!({"max_buffer_time": "1s"}), none, Some(Preference::Trigger)),
        Handling::Trigger(1000)
    );
}

#[test]
fn applications_must_be_listed_and_are_translated() {
    let context =
        sla(json!({"applications": {"video": "app-17"}, "min_allowed_delay": "60s"})).unwrap();
    let judge = |id: &str, allowed_delay| {
        let operation = Operation::Create;
        Standard::judge(
            &context,
            Change { external_application_id: id.into(), operation, pfds: vec![], allowed_delay },
        )
    };
    assert_eq!(judge("video", Some(60_000)), Ruling::Accept("app-17".into()));
    assert_eq!(judge("video", Some(59_000)), Ruling::DelayTooShort(60_000));
    assert!(matches!(judge("audio", None), Ruling::Refuse(_)));
}

#[test]
fn a_flaw_is_reported_with_its_place() {
    let limit = |more: Value| {
        let mut limit =
            json!({"kind": "rate", "direction": "uplink", "per": "device", "window": "1h"});
        limit.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        json!({"limits": [limit]})
    };
    for (more, path) in [
        (json!({"limit": []}), "limit"),
        (json!({"apis": ["nid"]}), "apis[0]"),
        (json!({"devices": ["acme.example"]}), "devices[0]"),
        (json!({"max_packet_size": 10}), "max_packet_size"),
        (limit(json!({})), "limits[0]"),
        (limit(json!({"bytes": 1, "messages": 1})), "limits[0]"),
        (limit(json!({"bytes": 1, "window": "1M"})), "limits[0].window"),
        (limit(json!({"bytes": 1, "window": "0s"})), "limits[0].window"),
    ] {
        assert_eq!(sla(more).err().map(|flaw| flaw.path).as_deref(), Some(path));
    }
}
