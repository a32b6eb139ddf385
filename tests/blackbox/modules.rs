//! How a module gets in: its source, its signature, and the limits on compiling it.

use std::path::Path;
use std::time::Duration;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair};
use axum::Router;
use axum::response::{IntoResponse, Redirect};
use axum::routing::get;
use http::{HeaderMap, StatusCode};
use scef_policy::{BARRING, Digest, STANDARD};
use scef_web::Server;
use serde_json::json;

use crate::guests::authorizer;
use crate::world::*;

fn key() -> EcdsaKeyPair {
    EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap()
}

fn sign(key: &EcdsaKeyPair, module: &[u8]) -> String {
    base64(key.sign(&SystemRandom::new(), module).unwrap())
}

/// A file with the public half of `key`.
fn pem_file(key: &EcdsaKeyPair) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    let public = base64(key.public_key().as_der().unwrap().as_ref());
    let pem = format!("-----BEGIN PUBLIC KEY-----\n{public}\n-----END PUBLIC KEY-----\n");
    std::fs::write(&file, pem).unwrap();
    file
}

#[tokio::test]
async fn a_module_that_was_built_into_release_1_still_needs_no_signature() {
    let barring = include_bytes!("../fixtures/release-1/barring.wasm");
    let mut world = World::new().await;
    world.admin.upload(barring.to_vec()).await.is(201);
    let file = pem_file(&key());
    world.stage.home.config.policy.trusted_keys = vec![file.path().into()];
    let world = world.restart().await;

    let policy = json!({"module": Digest::of(barring), "settings": {"partners": []}});
    world.put_policy("barring", policy).await.is(201);
}

#[tokio::test]
async fn with_trusted_keys_only_a_module_that_one_of_them_has_signed_goes_in() {
    let (trusted, stranger) = (key(), key());
    let file = pem_file(&trusted);
    let (mut world, old, new) = (World::new().await, authorizer(""), authorizer("nop"));
    world.admin.upload(old.clone()).await.is(201);
    world.stage.home.config.policy.trusted_keys = vec![file.path().into()];
    let world = world.restart().await;

    for signature in
        [None, Some(sign(&stranger, &new)), Some(sign(&trusted, &old)), Some(base64("x"))]
    {
        world
            .admin
            .upload_signed(new.clone(), signature.as_deref())
            .await
            .fails(403, "MODULE_UNTRUSTED");
    }
    world.put_policy("rule", json!({"module": Digest::of(&new)})).await.is(400);
    world
        .put_policy("rule", json!({"module": Digest::of(&old)}))
        .await
        .fails(403, "MODULE_UNTRUSTED");
    world.admin.upload_signed(new.clone(), Some(&sign(&trusted, &new))).await.is(201);
    world.put_policy("rule", json!({"module": Digest::of(&new)})).await.is(201);
    world.bar(&[]).await;
}

/// It wants a token, which it gives for a login, and it keeps its blobs elsewhere.
async fn registry() -> Server {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let root = format!("http://{}", listener.local_addr().unwrap());
    let given = |headers: &HeaderMap| {
        headers.get("authorization").map(|it| it.to_str().unwrap().to_owned())
    };
    let challenge =
        format!(r#"Bearer realm="{root}/token",service="test",scope="repository:a/b:pull,push""#);
    let manifest = async move |scef_web::Path(tag): scef_web::Path<String>, headers: HeaderMap| {
        let digest = Digest::of(if tag == "tampered" { STANDARD } else { BARRING });
        let layer =
            json!({"mediaType": "application/wasm", "digest": digest, "size": BARRING.len()});
        match given(&headers).as_deref() {
            Some("Bearer pass") => json!({"layers": [layer]}).to_string().into_response(),
            _ => (StatusCode::UNAUTHORIZED, [("www-authenticate", challenge)]).into_response(),
        }
    };
    let token = async move |uri: http::Uri, headers: HeaderMap| {
        let known = given(&headers) == Some(format!("Basic {}", base64("user:word")));
        let scoped = uri.query().unwrap().contains("scope=repository%3Aa%2Fb%3Apull%2Cpush");
        (known && scoped).then_some(r#"{"token": "pass"}"#).ok_or(StatusCode::UNAUTHORIZED)
    };
    // Another origin, which must not see the credentials.
    let store = root.replace("127.0.0.1", "localhost");
    let routes = Router::new()
        .route("/token", get(token))
        .route("/v2/a/b/manifests/{tag}", get(manifest))
        .route(
            "/v2/a/b/blobs/{digest}",
            get(async move || Redirect::temporary(&format!("{store}/blob"))),
        )
        .route(
            "/blob",
            get(async move |headers: HeaderMap| {
                given(&headers).is_none().then_some(BARRING).ok_or(StatusCode::BAD_REQUEST)
            }),
        );
    Server::start(listener, routes).unwrap()
}

#[tokio::test]
async fn a_module_is_pulled_from_a_registry_and_held_to_its_digests() {
    let (world, registry) = (World::new().await, registry().await);
    let pull = async |version: &str, login| {
        let reference = format!("oci://{}/a/b{version}", registry.address);
        world
            .admin
            .post("/admin/v1/modules/pull", &json!({"reference": reference, "login": login}))
            .await
    };
    assert_eq!(pull(":v1", "user:word").await.is(201).body["digest"], json!(Digest::of(BARRING)));
    for (version, login, words) in [
        (":v1", "user:wrong", "token service answered 401"),
        (":tampered", "user:word", "the layer does not have the digest"),
        (
            &format!("@{}", Digest::of(b"another")),
            "user:word",
            "the manifest does not have the digest",
        ),
    ] {
        assert!(
            pull(version, login).await.fails(502, "PULL_FAILED").text("/detail").contains(words)
        );
    }
    pull("", "").await.is(400);
}

#[tokio::test]
async fn a_wasi_build_is_told_what_to_change() {
    let module = wat::parse_str(r#"(component (import "wasi:cli/environment@0.2.6" (instance)))"#);
    let refusal =
        World::new().await.admin.upload(module.unwrap()).await.fails(400, "MODULE_REFUSED");
    assert!(
        refusal
            .text("/detail")
            .contains("--target wasm32-unknown-unknown in place of wasm32-wasip2")
    );
}

#[tokio::test]
async fn a_module_that_takes_too_long_or_too_much_to_compile_is_refused_and_the_host_goes_on() {
    let large = authorizer(
        &"(drop (memory.grow (i32.const 0))) (loop (br_if 0 (global.get $calls)))".repeat(20_000),
    );
    let mut world = World::new().await;
    let usual = world.stage.home.config.policy.clone();
    for (time, memory, words) in [
        (Duration::from_millis(1), 4 << 30, "policy.compile_time"),
        (usual.compile_time, 1 << 20, "policy.compile_memory_bytes"),
    ] {
        let policy = &mut world.stage.home.config.policy;
        (policy.compile_time, policy.compile_memory_bytes) = (time, memory);
        world = world.restart().await;
        let refusal = world.admin.upload(large.clone()).await.fails(400, "MODULE_REFUSED");
        assert!(refusal.text("/detail").contains(words), "{}", refusal.body);
        world.acme.get(CONFIGURATIONS).await.is(200);
    }
}

#[tokio::test]
async fn the_cache_spares_the_compiler_and_a_corrupt_or_stale_entry_is_compiled_again() {
    use sha2::Digest as _;
    let cache = tempfile::tempdir().unwrap();
    let mut world =
        World::with(json!({}), |config| config.policy.cache_dir = Some(cache.path().into())).await;
    let name = Digest::of(STANDARD).hex();
    let (path, good) = (cache.path().join(&name), std::fs::read(cache.path().join(&name)).unwrap());

    let mut corrupt = good.clone();
    corrupt[good.len() / 2] ^= 1;
    // As another wasmtime would have left it: whole, and with its own version in the metadata.
    let marker = good.windows(3).rposition(|it| it == b"\x0248").unwrap();
    let mut code = good[32..].to_vec();
    code[marker - 32 + 1] = b'3';
    let stale =
        [&sha2::Sha256::new().chain_update(&name).chain_update(&code).finalize()[..], &code]
            .concat();
    for bad in [corrupt, stale, Vec::new()] {
        std::fs::write(&path, bad).unwrap();
        world = world.restart().await;
        world.acme.get(CONFIGURATIONS).await.is(200);
        assert!(std::fs::read(&path).unwrap() == good);
    }
    world.stage.home.config.policy.compiler = Some(Path::new("no-such-program").into());
    world.restart().await.acme.get(CONFIGURATIONS).await.is(200);
}
