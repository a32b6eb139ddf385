//! An outside issuer whose keys change, and which goes away and comes back.

use std::sync::Arc;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use axum::response::Redirect;
use axum::routing::get;
use axum::{Json, Router};
use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use http::StatusCode;
use parking_lot::Mutex;
use scef_admin::client::ApiClient;
use scef_web::Server;
use serde_json::{Value, json};

use crate::world::*;

/// Neither its tokens nor its key set have a `kid`.
struct Signer(Ed25519KeyPair);

impl Signer {
    fn new() -> Self {
        Self(Ed25519KeyPair::generate().unwrap())
    }

    fn key_set(&self) -> Value {
        json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "x": BASE64.encode(self.0.public_key())}]})
    }

    fn client(&self, world: &World) -> ApiClient {
        let claims = json!({"iss": "login", "aud": "scef", "sub": "acme", "exp": 1_u64 << 40});
        let parts = [json!({"alg": "EdDSA"}), claims].map(|part| BASE64.encode(part.to_string()));
        let signed = parts.join(".");
        let signature = BASE64.encode(self.0.sign(signed.as_bytes()));
        ApiClient::new(&world.acme.root, Some(format!("{signed}.{signature}"))).unwrap()
    }
}

#[tokio::test]
async fn known_keys_serve_through_an_outage_and_only_what_needs_the_issuer_gets_503() {
    let [old, new] = [Signer::new(), Signer::new()];
    let published = Arc::new(Mutex::new(Some(old.key_set())));
    let key_set = published.clone();
    let routes = Router::new().route("/moved", get(async || Redirect::permanent("/keys"))).route(
        "/keys",
        get(async move || key_set.lock().clone().map(Json).ok_or(StatusCode::BAD_GATEWAY)),
    );
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let issuer = Server::start(listener, routes).unwrap();
    let url = format!("http://{}/moved", issuer.address);
    let table = json!({"name": "login", "audience": "scef", "jwks_url": url});
    let world = World::with(json!({}), |config| {
        config.t8.issuer = serde_json::from_value(table.clone()).unwrap();
    })
    .await;
    let ask = async |signer: &Signer| signer.client(&world).get(CONFIGURATIONS).await;
    ask(&old).await.is(200);
    ask(&new).await.is(401);

    *published.lock() = None;
    world.pass("1h").await;
    ask(&old).await.is(200);
    ask(&new).await.fails(503, "SYSTEM_FAILURE");
    world.pass("23h").await;
    ask(&old).await.fails(503, "SYSTEM_FAILURE");

    *published.lock() = Some(new.key_set());
    world.pass("10s").await;
    ask(&new).await.is(200);
    ask(&old).await.is(401);

    *published.lock() = Some(old.key_set());
    world.pass("10s").await;
    ask(&old).await.is(200);
}
