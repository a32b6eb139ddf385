//! Partners, modules and the chain, through the admin API.

use serde_json::json;

use crate::world::*;

const ROLLBACK: &str = "/admin/v1/policies/barring/rollback";

#[tokio::test]
async fn an_uploaded_policy_is_in_force_when_the_put_answers_and_rolls_back_step_by_step() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    let module = world.admin.upload(scef_policy::BARRING).await.is(201);
    assert_eq!(module.body["interfaces"], json!(["validate", "authorize"]));
    let bar = async |partners| {
        world
            .put_policy(
                "barring",
                json!({"module": module.text("/digest"), "settings": {"partners": partners}}),
            )
            .await
    };

    bar(json!([])).await.is(201);
    device.send("a").await.is(200);
    bar(json!(["acme"])).await.is(200);
    assert_eq!(
        bar(json!(["acme"])).await.is(200).body["revision"],
        2,
        "a repeated PUT is no new revision"
    );
    assert_eq!(
        device.send("b").await.fails(401, "NOT_AUTHORIZED").text("/detail"),
        "acme is barred"
    );
    bar(json!(["globex"])).await.is(200);

    for (revision, status) in [(2, 401), (1, 200)] {
        assert_eq!(world.admin.post(ROLLBACK, &json!({})).await.is(200).body["revision"], revision);
        device.send("c").await.is(status);
    }
    world.admin.post(ROLLBACK, &json!({})).await.is(409);
    assert_eq!(
        world
            .admin
            .get("/admin/v1/policies/barring/revisions")
            .await
            .is(200)
            .body
            .as_array()
            .unwrap()
            .len(),
        3
    );
}

#[tokio::test]
async fn the_first_denial_in_the_chain_wins_and_an_empty_chain_denies() {
    let world = World::new().await;
    let reason = async || {
        world.try_configure("m1@globex.example", json!({})).await.is(403).text("/detail").to_owned()
    };
    world.bar(&["acme"]).await;
    assert_eq!(reason().await, "the SLA does not cover m1@globex.example");
    world
        .put_policy(
            "barring",
            json!({"module": "barring", "settings": {"partners": ["acme"]}, "before": "standard"}),
        )
        .await
        .is(200);
    assert_eq!(reason().await, "acme is barred");

    for name in ["barring", "standard"] {
        world.admin.delete(&format!("/admin/v1/policies/{name}")).await.is(204);
    }
    assert_eq!(reason().await, "no policy authorizes this partner");
}

#[tokio::test]
async fn a_wrong_module_is_refused_with_the_remedy_and_not_stored() {
    let world = World::new().await;
    let component = |text: &str| wat::parse_str(format!("(component {text})")).unwrap();
    let empty =
        |name: &str| component(&format!(r#"(instance $it) (export "{name}" (instance $it))"#));
    for (bytes, words) in [
        (b"(module)".to_vec(), "not WebAssembly"),
        (wat::parse_str("(module)").unwrap(), "core module"),
        (scef_policy::BARRING[..999].to_vec(), "cannot be loaded"),
        (
            component(r#"(import "acme:net/socket" (instance (export "open" (func))))"#),
            "imports `acme:net/socket`",
        ),
        (component(""), "exports no decision"),
        (empty("scef:policy/authorize@2.0.0"), "authorize@2.0.0"),
        (empty("scef:policy/authorize@1.0.0"), "#check` is missing"),
    ] {
        let refusal = world.admin.upload(bytes).await.fails(400, "MODULE_REFUSED");
        assert!(refusal.text("/detail").contains(words), "{}", refusal.body);
    }
    assert_eq!(
        world.admin.get("/admin/v1/modules").await.is(200).body.as_array().unwrap().len(),
        1
    );
}

#[tokio::test]
async fn wrong_settings_and_slas_are_refused_with_their_place_and_change_nothing() {
    let world = World::new().await;
    let state = async || {
        (
            world.admin.get("/admin/v1/policies").await.is(200).body,
            world.admin.get("/admin/v1/partners").await.is(200).body,
        )
    };
    let before = state().await;
    for (body, member) in [
        (json!({"module": "barring", "settings": {"partners": "acme"}}), "/settings/partners"),
        (json!({"module": "standard", "limits": {"fuel": 0}}), "/limits/fuel"),
        (json!({"module": "standard", "limits": {"memory_bytes": 1}}), "/module"),
        (json!({"module": "standard", "before": "nothing"}), "/before"),
        (json!({"module": "standard", "on_eror": "skip"}), "/on_eror"),
        (json!({"module": format!("sha256:{}", "0".repeat(64))}), "/module"),
    ] {
        assert_eq!(
            world.put_policy("new", body).await.is(400).text("/invalidParams/0/param"),
            member
        );
    }
    let limit = json!({"kind": "quota", "direction": "downlink", "per": "device", "bytes": 1, "window": "soon"});
    let refusal = world.set_sla(json!({"limits": [limit]})).await.fails(400, "REJECTED_BY_POLICY");
    assert_eq!(refusal.text("/invalidParams/0/param"), "/sla/limits/0/window");
    world
        .admin
        .put("/admin/v1/partners/new", &json!({"sla": sla(json!({}))}))
        .await
        .fails(400, "MANDATORY_IE_MISSING");
    assert_eq!(state().await, before);
}

#[tokio::test]
async fn a_policy_that_rejects_an_existing_sla_does_not_go_live() {
    let world = World::new().await;
    world.put_policy("standard", json!({"module": "standard", "partners": ["acme"]})).await.is(200);
    world.add_partner("globex", json!({"tier": "gold"})).await;
    let refusal = world
        .admin
        .post("/admin/v1/policies/standard/rollback", &json!({}))
        .await
        .fails(400, "REJECTED_BY_POLICY");
    assert!(
        refusal.text("/detail").starts_with("partner \"globex\": sla.tier"),
        "{}",
        refusal.body
    );
}

#[tokio::test]
async fn a_removed_partner_leaves_nothing_to_its_successor() {
    let world = World::new().await;
    world.attached(DEVICE).await;
    world.stage.application.behave(scef_sim::Behaviour::Answer(http::StatusCode::BAD_GATEWAY));
    world.order(send("a")).await;
    world.attempt().await;
    world.admin.delete("/admin/v1/partners/acme").await.is(204);
    world.pass("1h").await;
    world.assert_quiet().await;
    world.until(|device| device.node.is_none()).await;
    let successor = world.add_partner("acme", json!({})).await;
    world.acme.get(CONFIGURATIONS).await.is(401);
    assert_eq!(successor.get(CONFIGURATIONS).await.is(200).body, json!([]));
}

#[tokio::test]
async fn a_change_that_was_meant_to_be_held_back_is() {
    let world = World::new().await;
    world.admin.delete("/admin/v1/partners/acme?dry_run=true").await.is(400);
    let request = world.admin.request(http::Method::DELETE, "/admin/v1/partners/acme");
    world.admin.send(request.header("if-match", "\"0\"").body("".into()).unwrap()).await.is(412);
    let kept = world.admin.get("/admin/v1/partners/acme").await.is(200);
    assert_eq!(kept.headers["cache-control"], "no-store");
}

#[tokio::test]
async fn following_links_gives_each_item_of_a_list_once() {
    let world = World::new().await;
    for number in 0..3 {
        world.attached(&format!("m{number}@acme.example")).await.send("a").await.is(200);
        world.bar(&[]).await;
    }
    for number in 3..70 {
        world.configure(&format!("m{number}@acme.example")).await;
    }
    for (list, member, count) in [
        ("audit?limit=3", "id", 4),
        ("usage/acme?limit=2", "device", 3),
        ("partners/acme/devices", "device", 70),
    ] {
        let (mut next, mut seen) = (Some(format!("/admin/v1/{list}")), Vec::new());
        while let Some(path) = next {
            let page = world.admin.get(&path).await.is(200);
            seen.extend(page.body.as_array().unwrap().iter().map(|it| it[member].to_string()));
            let link = page.headers.get("link").map(|it| it.to_str().unwrap());
            next = link.map(|it| it.split(['<', '>']).nth(1).unwrap().to_owned());
        }
        let distinct = std::collections::BTreeSet::from_iter(&seen).len();
        assert_eq!((seen.len(), distinct), (count, count), "{list}");
    }
}
