//! Tokens, isolation between partners, and HTTP itself.

use std::time::Duration;

use bytes::Bytes;
use http::{Method, Request, Version};
use http_body_util::Full;
use hyper_util::rt::TokioExecutor;
use scef_admin::client::{ApiClient, Reply};
use serde_json::json;

use crate::world::*;

async fn token(world: &World, basic: Option<&str>, form: &'static str) -> anyhow::Result<Reply> {
    let t8 = world.stage.home.t8().unwrap();
    let mut request = t8
        .request(Method::POST, "/oauth2/token")
        .header("content-type", "application/x-www-form-urlencoded");
    if let Some(basic) = basic {
        request = request.header("authorization", format!("Basic {}", base64(basic)));
    }
    t8.send(request.body(form.into()).unwrap()).await
}

#[tokio::test]
async fn a_token_is_given_for_the_right_secret_in_the_form_or_in_basic() {
    const GRANT: &str = "grant_type=client_credentials";
    let world = World::new().await;
    world.admin.put("/admin/v1/partners/acme", &json!({"secret": "a+b c"})).await.is(200);
    let issued =
        token(&world, None, "grant_type=client_credentials&client_id=acme&client_secret=a%2Bb+c")
            .await
            .is(200);
    assert_eq!(
        (issued.text("/token_type"), issued.headers["cache-control"].to_str().unwrap()),
        ("Bearer", "no-store")
    );
    token(&world, Some("acme:a+b c"), GRANT).await.is(200);
    token(&world, Some("%61cme:a%2Bb+c"), GRANT).await.is(200);
    let form = "grant_type=client_credentials&client_secret=&resource=a&resource=b&scope=t8+more";
    assert_eq!(token(&world, Some("acme:a+b c"), form).await.is(200).text("/scope"), "t8 more");

    for (basic, form, status, error) in [
        (Some("acme:wrong"), GRANT, 401, "invalid_client"),
        (Some("nobody:a+b c"), GRANT, 401, "invalid_client"),
        (None, GRANT, 401, "invalid_client"),
        (Some("acme:a+b c"), "grant_type=password", 400, "unsupported_grant_type"),
        (Some("acme:a+b c"), "", 400, "invalid_request"),
        (Some("acme:a+b c"), "grant_type=", 400, "invalid_request"),
        (
            Some("acme:a+b c"),
            "grant_type=client_credentials&client_id=globex",
            400,
            "invalid_request",
        ),
        (
            Some("acme:a+b c"),
            "grant_type=client_credentials&scope=a&scope=b",
            400,
            "invalid_request",
        ),
        (Some("acme:a+b c"), "grant_type=client_credentials&scope=%22", 400, "invalid_scope"),
    ] {
        assert_eq!(token(&world, basic, form).await.is(status).text("/error"), error);
    }
}

#[tokio::test]
async fn a_token_ends_with_its_lifetime_or_a_changed_secret_and_not_otherwise() {
    let world =
        World::with(json!({}), |config| config.t8.token_lifetime = Duration::from_secs(60)).await;
    let put = async |secret| {
        world
            .admin
            .put(
                "/admin/v1/partners/acme",
                &json!({"secret": secret, "sla": sla(json!({"priority": 1}))}),
            )
            .await
    };
    put("s3cret").await.is(200);
    world.acme.get(CONFIGURATIONS).await.is(200);
    put("another").await.is(200);
    world.acme.get(CONFIGURATIONS).await.is(401);

    let acme = world.acme.log_in("acme", "another").await.unwrap();
    world.pass("59s").await;
    acme.get(CONFIGURATIONS).await.is(200);
    world.pass("1s").await;
    acme.get(CONFIGURATIONS).await.is(401);
}

#[tokio::test]
async fn no_secret_reaches_the_disk() {
    let world = World::new().await;
    let stored =
        Vec::from_iter(crate::archives::files(&world.stage.home.config.data_dir).into_values())
            .concat();
    let holds = |text: &str| stored.windows(text.len()).any(|window| window == text.as_bytes());
    assert!(holds("4477009000*") && !holds("s3cret"));
}

#[tokio::test]
async fn a_partner_reaches_only_its_own_resources() {
    let world = World::new().await;
    let globex = world.add_partner("globex", json!({})).await;
    let device = world.configure(DEVICE).await;
    let packet = device.send("a").await.is(201).text("/self").to_owned();

    for link in [&device.link, &packet] {
        globex.get(link).await.fails(403, "OPERATION_PROHIBITED");
        globex.delete(&link.replace("/acme/", "/globex/")).await.is(404);
    }
    // Not even through its own configuration for the same device.
    let own = globex
        .post("/3gpp-nidd/v1/globex/configurations", &world.configuration(DEVICE, json!({})))
        .await
        .is(201);
    globex.delete(&packet.replace(&device.link, own.text("/self"))).await.is(404);
    assert_eq!(
        globex.get("/3gpp-nidd/v1/globex/configurations").await.is(200).body,
        json!([own.body])
    );
    world.acme.get(&packet).await.is(200);
}

#[tokio::test]
async fn a_missing_forged_or_misplaced_token_gets_401() {
    let world = World::new().await;
    world.add_partner("globex", json!({})).await;
    let (partner, operator) = (world.acme.token.clone().unwrap(), world.admin.token.clone());
    for token in [None, Some("invented".into()), Some(partner.replace("acme", "globex")), operator]
    {
        let stranger = ApiClient::new(&world.acme.root, token).unwrap();
        let refusal = stranger.get("/3gpp-nidd/v1/globex/configurations").await.is(401);
        assert_eq!(refusal.headers["www-authenticate"], "Bearer");
    }
    for token in [None, Some(String::new()), Some(partner)] {
        let stranger = ApiClient::new(&world.admin.root, token).unwrap();
        stranger.get("/metrics").await.is(401);
        stranger.delete("/admin/v1/policies/standard").await.is(401);
        stranger.get("/healthz").await.is(200);
    }
}

#[tokio::test]
async fn a_callback_that_the_operator_has_not_allowed_is_refused() {
    let world = World::with(json!({}), |config| config.notifications.allow.clear()).await;
    let refusal = world.try_configure(DEVICE, json!({})).await.is(400);
    assert_eq!(refusal.text("/invalidParams/0/param"), "/notificationDestination");
}

#[tokio::test]
async fn t8_speaks_http_2() {
    let world = World::new().await;
    let client = hyper_util::client::legacy::Client::builder(TokioExecutor::new())
        .http2_only(true)
        .build_http();
    let request = world
        .acme
        .request(Method::POST, CONFIGURATIONS)
        .header("content-type", "application/json; charset=utf-8");
    let body = Full::new(Bytes::from(world.configuration(DEVICE, json!({})).to_string()));
    let response = client.request(request.body(body).unwrap()).await.unwrap();
    assert_eq!((response.version(), response.status().as_u16()), (Version::HTTP_2, 201));
}

#[tokio::test]
async fn every_http_mistake_is_answered_with_problem_details_that_carry_the_request_id() {
    let world = World::new().await;
    let post = |media_type, body: String| {
        let request =
            world.acme.request(Method::POST, CONFIGURATIONS).header("content-type", media_type);
        request.body(Bytes::from(body)).unwrap()
    };
    let bare = |method, path: &str| world.acme.request(method, path).body(Bytes::new()).unwrap();
    let cases: [(Request<Bytes>, u16); 8] = [
        (post("text/plain", "{}".into()), 415),
        (post("application/json", "{".into()), 400),
        (post("application/json", "[]".into()), 400),
        (post("application/json", format!("{{\"duration\": {}", "[".repeat(100_000))), 400),
        (bare(Method::PUT, CONFIGURATIONS), 405),
        (bare(Method::GET, "/nowhere"), 404),
        (bare(Method::GET, &format!("{CONFIGURATIONS}/%FF")), 400),
        (bare(Method::GET, &format!("{CONFIGURATIONS}/7")), 404),
    ];
    for (request, status) in cases {
        let refusal = world.acme.send(request).await.is(status);
        assert_eq!(refusal.headers["content-type"], "application/problem+json");
        assert!(
            refusal
                .text("/instance")
                .ends_with(refusal.headers["scef-request-id"].to_str().unwrap())
        );
    }
}
