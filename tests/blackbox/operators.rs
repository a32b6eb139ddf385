//! Named tokens, roles, the audit log, rotation and throttling.

use http::Method;
use scef_admin::client::ApiClient;
use serde_json::{Value, json};

use crate::cli::scef;
use crate::world::*;

const TOKENS: &str = "/admin/v1/tokens";

impl World {
    fn operator(&self, token: &str) -> ApiClient {
        ApiClient::new(&self.admin.root, Some(token.trim().to_owned())).unwrap()
    }

    pub async fn add_operator(&self, name: &str, role: &str, more: Value) -> ApiClient {
        let made =
            self.admin.post(TOKENS, &merged(json!({"name": name, "role": role}), more)).await;
        self.operator(made.is(201).text("/token"))
    }
}

#[tokio::test]
async fn each_role_may_do_its_own_work_and_no_more() {
    let world = World::new().await;
    let barring = json!({"module": "barring", "settings": {"partners": []}});
    let work = [
        (0, Method::GET, "/metrics", None),
        (0, Method::GET, "/admin/v1/partners/acme", None),
        (1, Method::PUT, "/admin/v1/policies/barring", Some(barring)),
        (1, Method::POST, "/admin/v1/replay", Some(json!({}))),
        (2, Method::PUT, "/admin/v1/partners/acme", Some(json!({}))),
        (2, Method::POST, "/admin/v1/apply", Some(json!({}))),
        (2, Method::GET, TOKENS, None),
        (2, Method::GET, "/admin/v1/audit", None),
        (2, Method::GET, "/admin/v1/backup", None),
        (2, Method::POST, "/admin/v1/tokens/my-viewer/rotate", Some(json!({}))),
    ];
    for (rank, role) in ["viewer", "policy-author", "admin"].into_iter().enumerate() {
        let operator = world.add_operator(&format!("my-{role}"), role, json!({})).await;
        for (needed, method, path, body) in &work {
            let reply = operator.call(method.clone(), path, body.as_ref()).await;
            match rank >= *needed {
                true => drop(reply.unwrap().success().expect(path)),
                false => drop(reply.fails(403, "ROLE_REQUIRED")),
            }
        }
    }
}

#[tokio::test]
async fn the_audit_log_and_the_history_name_the_token_whatever_it_claims() {
    let world =
        World::with(json!({}), |it| it.admin.keep_audit_for = std::time::Duration::from_secs(60))
            .await;
    let author = world.add_operator("pipeline", "policy-author", json!({})).await;
    let body = json!({"module": "barring", "settings": {"partners": []}});
    author.put("/admin/v1/policies/barring?author=other&reason=why", &body).await.is(201);
    author.delete("/admin/v1/partners/acme").await.is(403);

    let log = world.admin.get("/admin/v1/audit?limit=2").await.is(200).body;
    let brief =
        |it: &Value| json!([it["operator"], it["from"], it["path"], it["reason"], it["status"]]);
    assert_eq!(
        brief(&log[0]),
        json!(["pipeline", "127.0.0.1", "/admin/v1/partners/acme", null, 403])
    );
    assert_eq!(
        brief(&log[1]),
        json!(["pipeline", "127.0.0.1", "/admin/v1/policies/barring", "why", 201])
    );
    assert_eq!(
        author.get("/admin/v1/policies/barring/history").await.is(200).text("/0/author"),
        "pipeline"
    );

    world.pass("60s").await;
    assert_eq!(world.admin.get("/admin/v1/audit").await.is(200).body, json!([]));
}

#[tokio::test]
async fn a_token_ends_with_its_lifetime_its_overlap_or_its_revocation() {
    let world = World::new().await;
    let run = async |arguments| scef(&world.stage.home.config_path, arguments).await.ok();
    let first = world.operator(&run("token create ci --role viewer --lifetime 2h").await);
    let second = world.operator(&run("token rotate ci --overlap 1h").await);
    let statuses = async || {
        let status = async |it: &ApiClient| it.get("/admin/v1/me").await.unwrap().status.as_u16();
        [status(&first).await, status(&second).await]
    };
    assert_eq!(statuses().await, [200, 200]);
    world.pass("1h").await;
    assert_eq!(statuses().await, [401, 200]);
    world.pass("1h").await;
    assert_eq!(statuses().await, [401, 401]);

    let third = world.operator(&run("token rotate ci").await);
    third.get("/admin/v1/me").await.is(200);
    assert!(!run("token list --json").await.contains("scef_"));
    run("token revoke ci").await;
    third.get("/admin/v1/me").await.is(401);
    assert!(run("audit").await.contains("DELETE"));
}

#[tokio::test]
async fn the_token_file_is_read_again_when_it_changes_and_a_broken_one_lets_nobody_in() {
    let world = World::new().await;
    let file = &world.stage.home.config.admin.token_file;
    std::fs::write(file, "").unwrap();
    world.operator("").get("/admin/v1/me").await.is(401);
    world.admin.get("/admin/v1/me").await.is(200);
    std::fs::write(file, "another-token-of-some-length\n").unwrap();
    world.admin.get("/admin/v1/me").await.is(401);
    world.operator("another-token-of-some-length").get("/admin/v1/me").await.is(200);
}

#[tokio::test]
async fn a_partners_old_secret_and_its_tokens_last_for_the_overlap() {
    let world = World::new().await;
    world
        .admin
        .put("/admin/v1/partners/acme", &json!({"secret": "new", "overlap": "1h"}))
        .await
        .is(200);
    let (old, new) =
        (world.acme.log_in("acme", "s3cret").await, world.acme.log_in("acme", "new").await);
    let (old, new) = (old.unwrap(), new.unwrap());
    world.acme.get(CONFIGURATIONS).await.is(200);
    world.pass("1h").await;
    for ended in [&world.acme, &old] {
        ended.get(CONFIGURATIONS).await.is(401);
    }
    world.acme.log_in("acme", "s3cret").await.err().unwrap();
    new.get(CONFIGURATIONS).await.is(200);
}

#[tokio::test]
async fn failed_logins_are_throttled_for_that_client_alone_and_for_a_while() {
    let world = World::new().await;
    world.add_partner("globex", json!({})).await;
    let status = async |id, secret| match world.acme.log_in(id, secret).await {
        Ok(_) => 200,
        Err(error) => error.downcast::<scef_admin::client::Refused>().unwrap().status.as_u16(),
    };
    for _ in 0..10 {
        assert_eq!(status("acme", "guess").await, 401);
    }
    assert_eq!([status("acme", "s3cret").await, status("globex", "s3cret").await], [429, 200]);
    world.acme.get(CONFIGURATIONS).await.is(200);
    world.pass("6s").await;
    assert_eq!(status("acme", "s3cret").await, 200);
}

#[tokio::test]
async fn an_address_that_keeps_inventing_admin_tokens_is_held_back_and_a_good_token_is_not() {
    let world = World::new().await;
    for attempt in 0..51 {
        let refusal = world.operator("invented").get("/metrics").await.is(401);
        assert_eq!(refusal.headers.contains_key("retry-after"), attempt == 50);
    }
    world.admin.get("/metrics").await.is(200);
}

#[tokio::test]
async fn behind_a_trusted_proxy_each_client_has_its_own_address() {
    let proxy = scef_diameter::node::IpNetwork("127.0.0.1/32".parse().unwrap());
    let world = World::with(json!({}), |config| config.t8.trusted_proxies = vec![proxy]).await;
    let status = async |from: &str, secret: &str| {
        let request = http::Request::post(format!("{}/oauth2/token", world.acme.root))
            .header("content-type", "application/x-www-form-urlencoded")
            .header("x-forwarded-for", from)
            .body(
                format!("grant_type=client_credentials&client_id=acme&client_secret={secret}")
                    .into(),
            );
        world.acme.send(request.unwrap()).await.unwrap().status
    };
    for _ in 0..10 {
        assert_eq!(status("192.0.2.1", "guess").await, 401);
    }
    assert_eq!(status("192.0.2.2, 192.0.2.1", "s3cret").await, 429);
    assert_eq!(status("192.0.2.2", "s3cret").await, 200);
}
