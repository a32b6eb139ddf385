//! What HTML and XML have in common.

/// Escapes text for an element or an attribute. Control characters become spaces, since XML cannot
/// hold them at all.
pub(super) fn escape(text: &str) -> String {
    let escaped =
        text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
    escaped.replace(char::is_control, " ")
}
