//! The description of a partner's route for its balances, which `scef-t8` serves.

use scef_t8::nidd::balances::PartnerRoutes;
use utoipa::OpenApi as _;
use utoipa::openapi::OpenApi;

const DESCRIPTION: &str = "\
A partner's balances, on the T8 listener. The route is an addition to 3GPP TS 29.122. A sandbox has it
too, under `/sandbox`. The guide is `docs/tariffs.md`.

Answers may gain members, and their enumerations may gain values.
";

#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "SCEF balances", version = "1", description = DESCRIPTION),
    servers((url = "http://127.0.0.1:8080", description = "The default `t8.listen`.")),
    security(("partner" = [])),
)]
struct Introduction;

pub(super) fn document() -> OpenApi {
    let common_errors = "As for T8. 403 is for another partner's token.";
    super::for_partners(Introduction::openapi(), PartnerRoutes::openapi(), common_errors)
}
