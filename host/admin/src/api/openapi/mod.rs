//! Generates the files in `docs/api`, apart from the sandbox's, and checks the committed ones.

mod admin;
mod balances;
mod notifications;

use std::path::Path;

use scef_web::openapi::{add_shared_components, check_file};
use utoipa::openapi::OpenApi;
use utoipa::openapi::security::{ClientCredentials, Flow, OAuth2, Scopes, SecurityScheme};

/// Completes the description of `routes` that a partner calls with its own token.
fn for_partners(mut document: OpenApi, routes: OpenApi, common_errors: &str) -> OpenApi {
    document.info.license = None;
    document.merge(routes);
    add_shared_components(&mut document, common_errors);

    let flow = ClientCredentials::new("http://127.0.0.1:8080/oauth2/token", Scopes::new());
    let scheme = SecurityScheme::OAuth2(OAuth2::new([Flow::ClientCredentials(flow)]));
    document.components.get_or_insert_default().add_security_scheme("partner", scheme);
    document
}

fn assert_current(mut document: OpenApi, file: &str) {
    // utoipa tags operations with the names of Rust modules, which mean nothing to a reader.
    for item in document.paths.paths.values_mut() {
        for operation in [&mut item.get, &mut item.put, &mut item.post, &mut item.delete] {
            operation.iter_mut().for_each(|operation| operation.tags = None);
        }
    }

    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/api").join(file);
    if let Err(difference) = check_file(&document, &path) {
        panic!("{difference}");
    }
}

#[test]
fn the_admin_openapi_file_describes_the_code() {
    assert_current(admin::document(), "admin.yaml");
}

#[test]
fn the_balances_openapi_file_describes_the_code() {
    assert_current(balances::document(), "balances.yaml");
}

#[test]
fn the_notifications_openapi_file_describes_the_code() {
    assert_current(notifications::document(), "notifications.yaml");
}
