use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::json;

use super::*;

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Plan {
    limits: Vec<Limit>,
    names: BTreeMap<String, String>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Limit {
    kind: Kind,
    range: Option<[u8; 2]>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Quota,
    Rate { burst: u8 },
}

#[test]
fn keys_and_words_may_be_in_any_case_and_free_text_keeps_its_own() {
    let limits = json!([{"Kind": "QUOTA"}, {"kind": {"Rate": {"BURST": 2}}}]);
    let plan: Plan = read(json!({"LIMITS": limits, "names": {"Video": "App"}})).unwrap();
    let kinds: Vec<_> = plan.limits.into_iter().map(|limit| limit.kind).collect();
    assert_eq!(kinds, [Kind::Quota, Kind::Rate { burst: 2 }]);
    assert_eq!(plan.names["Video"], "App");
}

#[test]
fn each_mistake_is_named_with_its_place() {
    for (document, message) in [
        (json!({"limts": []}), "limts: unknown key; did you mean `limits`?"),
        (json!({"zone": 1}), "zone: unknown key; it can be `limits`, `names`"),
        (json!({"limits": [], "Limits": []}), "limits: is given twice"),
        (json!({"limits": [{}]}), "limits[0].kind: is required"),
        (json!({"limits": [[]]}), "limits[0]: must be a table of keys and values"),
        (
            json!({"limits": [{"kind": "qouta"}]}),
            "limits[0].kind: unknown value `qouta`; did you mean `quota`?",
        ),
        (
            json!({"limits": [{"kind": "quota", "range": [1, 2, 3]}]}),
            "limits[0].range: has too many items",
        ),
    ] {
        assert_eq!(read::<Plan>(document).unwrap_err().to_string(), message);
    }
}

#[test]
fn a_repeated_key_is_refused_at_any_depth() {
    let error = serde_json::from_str::<Tree>(r#"{"a": [{"b": 1, "b": 2}]}"#).err().unwrap();
    assert!(error.to_string().starts_with("the key `b` is given twice at line 1"), "{error}");
}

#[test]
fn text_is_read_by_its_byte_order_mark_or_refused_with_its_line() {
    for bytes in [&b"\xef\xbb\xbf\xc3\xa9"[..], b"\xff\xfe\xe9\0", b"\xfe\xff\0\xe9"] {
        assert_eq!(decode(bytes).unwrap(), "é");
    }
    assert!(decode(b"a\n\xe9").unwrap_err().message.starts_with("line 2 "));
    assert!(decode(b"a\0").is_err() && decode(b"\xff\xfea").is_err());
}
