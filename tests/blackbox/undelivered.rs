//! Notifications that wait or are abandoned, and what partners and operators can do about them.

use http::{Method, StatusCode};
use scef_admin::client::{ApiClient, Reply};
use scef_sim::{Behaviour, Order};
use scef_store::{Key, Table};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use crate::cli::scef;
use crate::world::*;

const OWN: &str = "/notifications/v1/acme/undelivered";
const SETTINGS: &str = "/notifications/v1/acme/settings";
const SECRETS: &str = "/notifications/v1/acme/secrets";
const OPERATORS: &str = "/admin/v1/partners/acme/notifications";

fn answer(world: &World, status: u16) {
    world.stage.application.behave(Behaviour::Answer(StatusCode::from_u16(status).unwrap()));
}

/// Uplinks that the partner's server fails on.
async fn block(world: &World, data: &[&str]) -> Configured {
    let device = world.attached(DEVICE).await;
    answer(world, 500);
    for data in data {
        world.order(send(data)).await;
    }
    device
}

async fn list(world: &World) -> Vec<Value> {
    world.settle().await;
    world.acme.get_all(OWN).await.unwrap()
}

fn members<'a>(listed: &'a [Value], name: &str) -> Vec<&'a str> {
    listed.iter().map(|one| one[name].as_str().unwrap_or_default()).collect()
}

async fn post(client: &ApiClient, path: &str) -> anyhow::Result<Reply> {
    client.call(Method::POST, path, None).await
}

fn link(root: &str, listed: &Value) -> String {
    format!("{root}/{}", listed["id"].as_str().unwrap())
}

async fn assert_nothing_is_stored(world: &World) {
    world.settle().await;
    let notifications = Key::new(Table::Notification);
    for prefix in [Key::count(&notifications), notifications] {
        let left = world.stage.home.host.store().all::<IgnoredAny>(&prefix).await.unwrap();
        assert_eq!(left.len(), 0);
    }
}

#[tokio::test]
async fn the_partner_and_the_operator_can_each_see_fetch_skip_and_resend() {
    for root in [OWN, OPERATORS] {
        let world = World::new().await;
        let client = if root == OWN { &world.acme } else { &world.admin };
        let device = block(&world, &["poison", "good"]).await;
        let listed = client.get_all(root).await.unwrap();
        let first = json!({
            "id": world.attempt().await.id,
            "resource": device.link,
            "kind": "uplink",
            "device": DEVICE,
            "queued_at": world.after("0s"),
            "state": "waiting",
            "ahead": 0,
            "attempts": 1,
            "last_attempt_at": world.after("0s"),
            "last_error": "answered 500 Internal Server Error",
            "next_attempt_at": world.after("1s"),
        });
        assert_eq!(listed[0], first);
        assert_eq!([&listed[1]["ahead"], &listed[1]["attempts"]], [1, 0]);
        let poison = link(root, &listed[0]);
        let good = link(root, &listed[1]);
        assert_eq!(client.get(&good).await.is(200).text("/body/data"), base64("good"));
        post(client, &format!("{good}/skip")).await.fails(409, "CONFLICT");

        post(client, &format!("{poison}/resend")).await.is(202);
        assert_eq!(world.notification().await["data"], base64("poison"));
        world.settle().await;
        answer(&world, 204);
        for _ in 0..2 {
            post(client, &format!("{poison}/skip")).await.is(204);
        }
        assert_eq!(world.notification().await["data"], base64("good"));
        assert_eq!(members(&list(&world).await, "reason"), ["skipped"]);
        client.get(&good).await.is(404);

        answer(&world, 404);
        post(client, &format!("{poison}/resend")).await.fails(502, "NOT_ACKNOWLEDGED");
        world.attempt().await;
        let kept = client.get(&poison).await.is(200);
        assert_eq!(kept.text("/last_error"), "answered 404 Not Found");
        assert_eq!(kept.body["attempts"], 3);

        answer(&world, 204);
        let destination =
            json!({"notificationDestination": format!("{}/new", world.stage.inbox())});
        world.acme.patch(&device.link, &destination).await.is(200);
        post(client, &format!("{poison}/resend")).await.is(204);
        let resent = world.attempt().await;
        assert_eq!([resent.id.as_str(), &resent.path], [kept.text("/id"), "/inbox/new"]);
        assert_eq!(resent.body, kept.body["body"]);
        assert_nothing_is_stored(&world).await;
    }
}

#[tokio::test]
async fn order_is_strict_until_the_partner_chooses_to_have_a_failing_one_set_aside() {
    let world = World::new().await;
    block(&world, &["a", "b"]).await;
    for _ in 0..4 {
        world.pass("1m").await;
    }
    assert_eq!(members(&list(&world).await, "state"), ["waiting", "waiting"]);

    for wrong in [json!({"set_aside_after": 0}), json!({"setAsideAfter": 2})] {
        world.acme.put(SETTINGS, &wrong).await.is(400);
    }
    world.acme.put(SETTINGS, &json!({"set_aside_after": 2})).await.is(200);
    let world = world.restart().await;
    assert_eq!(world.acme.get(SETTINGS).await.is(200).body, json!({"set_aside_after": 2}));
    world.pass("1m").await;
    assert_eq!(members(&list(&world).await, "reason"), ["set_aside", ""]);
    answer(&world, 204);
    world.pass("1s").await;
    assert_eq!(members(&list(&world).await, "reason"), ["set_aside"]);
}

#[tokio::test]
async fn at_the_bound_nothing_is_dropped_before_its_time_and_new_uplinks_are_refused() {
    let world = World::with(json!({}), |config| {
        config.nidd.retries.max_abandoned = 1;
        config.nidd.retries.max_queued = 2;
    })
    .await;
    block(&world, &["a", "b"]).await;
    world.pass("24h").await;
    world.order(send("c")).await;
    assert!(world.order_for(DEVICE, send("d")).await.is_err());
    let listed = list(&world).await;
    assert_eq!(members(&listed, "state"), ["abandoned", "waiting", "waiting"]);
    assert_eq!(listed[0]["kept_until"], world.after("30d"));
    post(&world.acme, &format!("{}/skip", link(OWN, &listed[1]))).await.fails(409, "CONFLICT");

    world.acme.delete(&link(OWN, &listed[0])).await.is(204);
    world.pass("1m").await;
    assert_eq!(members(&list(&world).await, "state"), ["abandoned", "waiting"]);
    world.acme.delete(&link(OWN, &listed[2])).await.is(204);
    world.pass("29d").await;
    assert_eq!(list(&world).await.len(), 1);
    world.pass("1d").await;
    assert_nothing_is_stored(&world).await;
    let metrics = world.admin.get("/metrics").await.is(200);
    for series in [
        r#"scef_notifications_abandoned_total{reason="too_old"}"#,
        r#"scef_notifications_dropped_total{reason="expired"}"#,
        "scef_notification_overflows_total",
    ] {
        assert!(metrics.text("").contains(series), "{series}");
    }
}

#[tokio::test]
async fn pages_go_through_both_kinds_across_resources_and_members() {
    let world = World::new().await;
    let members_of_fleet = ["g0@acme.example", "g1@acme.example"];
    for member in members_of_fleet {
        let join = Order::Join { group: "fleet@acme.example".parse().unwrap() };
        world.order_for(member, join).await.unwrap();
    }
    let fleet = world.configure("fleet@acme.example").await;
    let numbers: Vec<String> = (0..40).map(|number| number.to_string()).collect();
    block(&world, &Vec::from_iter(numbers.iter().map(String::as_str))).await;
    for member in members_of_fleet {
        for order in [ATTACH, send("a"), send("b")] {
            world.order_for(member, order).await.unwrap();
        }
    }
    for first in list(&world).await.iter().filter(|one| one["ahead"] == 0) {
        post(&world.acme, &format!("{}/skip", link(OWN, first))).await.is(204);
    }
    let all = list(&world).await;
    assert_eq!(all.len(), 44);

    let resource = fleet.link.rsplit('/').next().unwrap();
    let chosen = |member: &str, value: &str| -> Vec<Value> {
        all.iter().filter(|one| one[member] == value).cloned().collect()
    };
    for (query, expected, count) in [
        ("limit=1".to_owned(), all.clone(), 44),
        ("limit=35".to_owned(), all.clone(), 44),
        ("limit=2&state=abandoned".to_owned(), chosen("state", "abandoned"), 3),
        ("limit=7&state=waiting".to_owned(), chosen("state", "waiting"), 41),
        (format!("limit=3&resource={resource}"), chosen("resource", &fleet.link), 4),
    ] {
        let mut found = Vec::new();
        let mut next = Some(format!("{OWN}?{query}"));
        while let Some(path) = next {
            let page = world.acme.get(&path).await.is(200);
            next = page.next_page().map(str::to_owned);
            found.extend(page.body.as_array().unwrap().clone());
        }
        assert_eq!((found.len(), found), (count, expected), "{query}");
    }
    for query in ["limit=0", "state=lost", "after=x", "resource=x", "device=x"] {
        world.acme.get(&format!("{OWN}?{query}")).await.is(400);
    }
}

#[tokio::test]
async fn they_are_one_partners_and_go_with_it() {
    let world = World::new().await;
    block(&world, &["a", "b"]).await;
    post(&world.acme, SECRETS).await.is(201);
    let listed = list(&world).await;
    post(&world.acme, &format!("{}/skip", link(OWN, &listed[0]))).await.is(204);

    let globex = world.add_partner("globex", json!({})).await;
    globex.get(OWN).await.is(403);
    for root in [OWN.replace("acme", "globex"), "/sandbox".to_owned() + OWN] {
        let client = if root.contains("globex") { &globex } else { &world.acme };
        assert_eq!(client.get(&root).await.is(200).body, json!([]));
        for one in &listed {
            client.get(&link(&root, one)).await.is(404);
        }
    }

    world.settle().await;
    world.admin.delete("/admin/v1/partners/acme").await.is(204);
    assert_nothing_is_stored(&world).await;
    let successor = world.add_partner("acme", json!({})).await;
    assert_eq!(successor.get(SECRETS).await.is(200).body, json!([]));
}

#[tokio::test]
async fn a_partner_has_a_few_secrets_and_sees_each_once() {
    let world = World::new().await;
    let first = post(&world.acme, SECRETS).await.is(201);
    for _ in 0..3 {
        post(&world.acme, SECRETS).await.is(201);
    }
    post(&world.acme, SECRETS).await.fails(403, "QUOTA_EXCEEDED");
    let listed = world.acme.get(SECRETS).await.is(200).body;
    assert_eq!(listed[0], json!({"id": first.body["id"], "created_at": world.after("0s")}));
    for status in [204, 404] {
        world.acme.delete(&link(SECRETS, &first.body)).await.is(status);
    }
}

#[tokio::test]
async fn an_operator_frees_a_queue_from_the_command_line() {
    let world = World::new().await;
    let run = async |arguments: &str| scef(&world.stage.home.config_path, arguments).await;
    block(&world, &["a", "b", "c"]).await;
    let table = run("notification list acme").await.ok();
    assert!(table.lines().nth(1).unwrap().ends_with("answered 500 Internal Server Error"));
    let ids: Vec<_> = table.lines().skip(1).map(|line| line.split(' ').next().unwrap()).collect();
    assert!(run(&format!("notification show acme {}", ids[1])).await.ok().contains(&base64("b")));
    assert_eq!(run(&format!("notification skip acme {}", ids[1])).await.code, 3);
    assert_eq!(run("notification skip acme nonsense").await.code, 2);
    run(&format!("notification skip acme {}", ids[0])).await.ok();
    world.settle().await;
    run(&format!("notification skip acme {}", ids[1])).await.ok();
    world.settle().await;
    run(&format!("notification delete acme {}", ids[2])).await.ok();
    assert_eq!(run("notification list acme --state waiting --json").await.ok(), "[]\n");

    let failed = run("notification resend acme --all").await;
    assert_eq!((failed.code, failed.out.as_str()), (1, "Delivered 0 of 2.\n"));
    answer(&world, 204);
    run(&format!("notification resend acme {}", ids[1])).await.ok();
    assert_eq!(run("notification resend acme --all").await.ok(), "Delivered 1 of 1.\n");
    assert_nothing_is_stored(&world).await;
}
