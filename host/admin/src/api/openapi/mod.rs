//! Generates `docs/api/admin.yaml` and `docs/api/notifications.yaml`, and checks the committed files.

mod admin;
mod notifications;

use std::path::Path;

use scef_web::openapi::check_file;
use utoipa::openapi::OpenApi;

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
fn the_notifications_openapi_file_describes_the_code() {
    assert_current(notifications::document(), "notifications.yaml");
}
