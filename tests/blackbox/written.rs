//! Files and requests as people write them.

use http::Method;
use serde_json::json;

use crate::cli::scef;
use crate::world::*;

#[tokio::test]
async fn an_sla_means_the_same_in_any_encoding_case_and_way_of_writing_a_day() {
    let world = World::new().await;
    let text = r#"{"sla": {"APIs": ["NIDD"], "Devices": ["+4477009000*"], "limits": [
        {"Kind": "Quota", "direction": "DOWNLINK", "per": "Device", "bytes": 3, "window": "DAY"}]}}"#;
    let text = text.replace('\n', "\r\n");
    let utf16 = |text: String| {
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    let bodies: [Vec<u8>; 3] = [
        text.replace("DAY", "24h").into(),
        format!("\u{feff}{}", text.replace("DAY", "1D")).into(),
        utf16(text.replace("DAY", "24 hours")),
    ];
    world.try_configure("+447700900001", json!({})).await.is(201);
    let device = world.attached("447700900001").await;
    for body in bodies {
        let request = world.admin.request(Method::PUT, "/admin/v1/partners/acme");
        let request = request.header("content-type", "Application/JSON; charset=utf-8");
        world.admin.send(request.body(body.into()).unwrap()).await.is(200);
        device.send_with("", json!({"msisdn": "+447700900001", "data": "YQ"})).await.is(200);
    }
    device.send("a").await.fails(403, "QUOTA_EXCEEDED");
    assert_eq!(world.received_by("447700900001").await, ["a"; 3]);
}

#[tokio::test]
async fn a_request_may_have_unknown_members_any_offset_and_a_domain_in_capitals() {
    let world = World::new().await;
    let more = json!({"duration": "2030-01-02T02:00:00.250+02:00", "later": {"release": [19]}});
    let made = world.try_configure("m1@ACME.Example", more).await.is(201);
    assert_eq!(
        (made.text("/externalId"), made.text("/duration")),
        (DEVICE, "2030-01-02T00:00:00.25Z")
    );
    let refusal =
        world.try_configure(DEVICE, json!({"duration": "2030-01-02T00:00:00"})).await.is(400);
    assert!(refusal.text("/detail").starts_with("duration: "), "{}", refusal.body);
}

#[tokio::test]
async fn a_misspelt_or_repeated_sla_key_is_refused_and_never_a_missing_limit() {
    let world = World::new().await;
    for (more, words) in [
        (json!({"limts": []}), "sla.limts: unknown key; did you mean `limits`?"),
        (
            json!({"limits": [{"byte": 1}]}),
            "sla.limits[0].byte: unknown key; did you mean `bytes`?",
        ),
        (json!({"limits": [], "Limits": []}), "sla.limits: is given twice"),
    ] {
        let refusal = world.set_sla(more).await.is(400);
        assert!(refusal.text("/detail").starts_with(words), "{}", refusal.body);
    }
    let request = world
        .admin
        .request(Method::PUT, "/admin/v1/partners/acme")
        .header("content-type", "application/json");
    let twice = r#"{"sla": {"apis": [], "devices": [], "limits": [], "limits": []}}"#;
    let refusal = world.admin.send(request.body(twice.into()).unwrap()).await.is(400);
    assert_eq!(refusal.text("/detail"), "sla: the key `limits` is given twice");
    world.acme.put("/sandbox/v1/rules", &json!({"sla": sla(json!({"Priority": 9}))})).await.is(400);
}

#[tokio::test]
async fn a_configuration_is_read_in_any_case_and_what_is_unsafe_or_misspelt_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("scef.toml");
    for (text, words) in [
        ("[Diameter]\nRole = \"IWK-SCEF\"\nhost = \"IWK.Example\"", "Diameter as iwk.example"),
        ("t8.listen = \"0.0.0.0:1\"\nt8.allow_plain_http = true", "valid"),
        ("[notifcations]", "notifcations: unknown key; did you mean `notifications`?"),
        ("nidd.max_buffer = 1", "nidd.max_buffer: unknown key; did you mean `max_buffer"),
        ("t8.stop_notice = \"2m\"", "t8.stop_notice: must be at most 1m"),
        ("nidd.wait_time = 10", "nidd.wait_time: must be text in quotes"),
        ("t8.listen = \"0.0.0.0:1\"", "set t8.tls, or t8.allow_plain_http = true"),
        ("admin.listen = \"[::]:1\"", "set admin.tls, or admin.allow_plain_http = true"),
        ("pfdf.url = \"http://pfdf.example/\"", "pfdf.url: must be https"),
        ("t8.tls = { certificate = \"none.pem\", key = \"none.pem\" }", "t8.tls: cannot read"),
        ("diameter.tls = { ca = \"none.pem\" }", "diameter.tls: needs a certificate"),
    ] {
        std::fs::write(&path, text).unwrap();
        let run = scef(&path, "check-config").await;
        assert!(
            format!("{}{}", run.out, run.err).contains(words),
            "{text}: {}{}",
            run.out,
            run.err
        );
    }
}
