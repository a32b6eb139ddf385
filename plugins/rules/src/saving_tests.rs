//! What the operator is told when settings are saved.

use scef_sdk::describe::Describe;
use serde_json::json;

use crate::Rules;
use crate::facts::{FACTS, Fact};
use crate::tests::try_rules;

fn refusal(when: &str) -> String {
    let flaw = try_rules(&json!({"deny": [{"when": when}]})).err().expect(when);
    assert_eq!(flaw.path, "deny[0].when");
    flaw.message
}

#[test]
fn a_mistake_in_an_expression_has_its_place_and_a_remedy() {
    let mut wrong = Vec::new();
    for (when, place, words) in [
        ("", "column 1", "is empty"),
        ("action = 'downlink'", "column 8", "did you mean `==`"),
        ("roaming and size > 1", "column 9", "did you mean `&&`"),
        ("roaming | recheck", "column 9", "did you mean `||`"),
        ("not roaming", "column 5", "did you mean `!`"),
        ("rat <> 'geran'", "column 6", "did you mean `!=`"),
        ("rat == ‘geran’", "column 8", "curly quote"),
        ("rat == 'geran", "column 8", "unterminated"),
        ("(roaming", "column 9", "expected ')'"),
        ("size >", "column 7", "ends too soon"),
        ("roaming recheck", "column 9", "unexpected `recheck`"),
        ("device == m1@acme.example", "column 13", "in quotes"),
        ("'é' == 'é' && visted_plmn == ''", "column 15", "did you mean `visited_plmn`"),
        ("roaming &&\n  sise > 1", "line 2, column 3", "did you mean `size`"),
        ("action == downlink", "column 11", "did you mean `'downlink'`, in quotes"),
        ("[1].all(x, y > 0)", "column 12", "unknown name `y`"),
        ("obstacle == 'asleep'", "column 1", "only in `delivery`"),
        ("lsted('blocked', device)", "column 1", "did you mean `listed`"),
        ("device.startswith('a')", "column 8", "did you mean `startsWith`"),
        ("startsWith(device, 'a')", "column 1", "is written `text.startsWith(text)`"),
        ("listed('blocked')", "column 1", "is written `listed(table, key)`"),
        ("[1].exists(true)", "column 5", "is written `list.exists(x, condition)`"),
        ("listed(partner, device)", "column 8", "must be text in quotes"),
        ("listed('a', size)", "column 13", "must be text"),
        ("device.name == 'a'", "column 1", "has no key `name`"),
        ("device.matches('(')", "column 16", "not a regular expression"),
        ("action == 'downlnk'", "column 11", "did you mean `downlink`"),
        ("'nbiot' != rat", "column 1", "did you mean `nb-iot`"),
        ("api in ['nidd', 'pdf']", "column 17", "`api` is never `pdf`"),
        ("visited_plmn == 26201", "column 17", "put it in quotes"),
        ("visited_plmn in ['262-01']", "column 18", "5 or 6 digits"),
        ("visited_plmn == ['26201']", "column 17", "did you mean `in`"),
        ("visited_plmn == null", "column 17", "not known is `''`"),
        ("roaming == 'true'", "column 12", "leave out the quotes"),
        ("device == '*@acme.example'", "column 11", "`endsWith`"),
        ("device == 'm1@Acme.example'", "column 11", "did you mean `m1@acme.example`"),
        ("device == '+447700900001'", "column 11", "digits alone"),
        ("hour == 24", "column 9", "from 0 to 23"),
        ("time < '7:30'", "column 8", "`'07:30'`"),
        ("date > '31.01.2030'", "column 8", "`'2030-01-31'`"),
        ("weekday('UTC') == 'mon'", "column 19", "did you mean `monday`"),
        ("hour('Europe/Berlim') == 1", "column 6", "not a time zone"),
        ("size * 1.5 > 3.0", "column 6", "`double()`"),
        ("size > 1u", "column 8", "leave out the `u`"),
        ("device", "column 1", "`device` is text, and must be true or false"),
        ("roaming && size + 1", "column 17", "must be true or false"),
    ] {
        let message = refusal(when);
        if !message.starts_with(&format!("{place}: ")) || !message.contains(words) {
            wrong.push(format!("{when} => {message}"));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn an_expression_is_bounded_in_length_and_depth_but_not_in_breadth() {
    for deep in [
        "(".repeat(1000),
        "[".repeat(100) + &"]".repeat(100),
        "1 + ".repeat(500) + "1 > 0",
        "!-".repeat(500) + "1",
        "true ? true : ".repeat(100) + "true",
        "custom".to_owned() + &".a".repeat(500),
        "custom".to_owned() + &"[0]".repeat(500),
    ] {
        assert!(refusal(&deep).contains("nested too deeply"), "{deep}");
    }
    assert!(refusal(&"x".repeat(5000)).contains("longer than 4096 bytes"));

    let terms = ["(size > 1 && device.endsWith('a'))"; 100].join(" || ");
    let list = format!("visited_plmn in [{}]", ["'26201'"; 400].join(", "));
    assert!(try_rules(&json!({"deny": [{"when": terms}, {"when": list}]})).is_ok());
}

#[test]
fn no_scrap_of_syntax_makes_the_compiler_panic() {
    let scraps: Vec<_> = "( ) [ ] { } . , ? : ! - + == < && || in ' \" \\ \n é r b 1 0x 1e size \
        device has all map x listed hour .size ` // u"
        .split(' ')
        .collect();
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let when: String = (0..rng.usize(1..9)).map(|_| *rng.choice(&scraps).unwrap()).collect();
        if let Err(flaw) = try_rules(&json!({"deny": [{"when": when}]})) {
            assert!(flaw.message.contains("column "), "{when}: {flaw:?}");
        }
    }
}

#[test]
fn a_mistake_in_the_rest_of_a_rule_has_its_path() {
    let limit = |key: &str, value| {
        let mut limit = json!({"name": "a", "kind": "rate", "direction": "both", "per": "device",
            "messages": 1, "window": "1h"});
        limit[key] = value;
        json!({"limits": [limit]})
    };
    for (settings, path, words) in [
        (json!({"denny": []}), "denny", "did you mean `deny`"),
        (json!({"time_zone": "Mars"}), "time_zone", "not a time zone"),
        (json!({"deny": [{"reason": "a"}]}), "deny[0].when", "is required"),
        (json!({"deny": [{"when": "true", "reason": "a\nb"}]}), "deny[0].reason", "one line"),
        (
            json!({"deny": [{"when": "true", "reason": "a {{devise}}"}]}),
            "deny[0].reason",
            "column 5",
        ),
        (json!({"tags": [{"tag": "{{device"}]}), "tags[0].tag", "has no `}}`"),
        (json!({"delivery": [{"then": "wait"}]}), "delivery[0].for", "is required"),
        (json!({"nidd_duration": [{"max": "1ms"}]}), "nidd_duration[0].max", "a second"),
        (json!({"cp_parameters": [{"keep": ["periodicTim"]}]}), "cp_parameters[0].keep[0]", "mean"),
        (json!({"priority": [{"rank": 256}]}), "priority[0].rank", "0 to 255"),
        (json!({"priority": [{"when": "device == ''", "rank": 1}]}), "priority[0].when", "only in"),
        (limit("name", json!(null)), "limits[0].name", "is required"),
        (limit("when", json!("roming")), "limits[0].when", "did you mean `roaming`"),
        (limit("windw", json!("1h")), "limits[0].windw", "did you mean `window`"),
        (limit("messages", json!("partner")), "limits[0].messages", "must be a whole number"),
        (limit("then", json!({"Bytes": "1 +"})), "limits[0].then.bytes", "column 4"),
        (limit("then", json!({"pool": "{{x}}"})), "limits[0].then.pool", "column 3"),
    ] {
        let flaw = try_rules(&settings).err().unwrap();
        assert_eq!(flaw.path, path);
        assert!(flaw.message.contains(words), "{flaw:?}");
    }
}

#[test]
fn the_host_is_told_of_every_table_and_of_rules_that_are_never_reached() {
    let context = try_rules(&json!({
        "deny": [{"when": "listed('b', device) || listed('a', device)", "reason": "{{lookup('c', device, 0)}}"}],
        "priority": [{"rank": "lookup('a', partner, 0)"}, {"rank": 1}],
    }));
    let settings = context.unwrap().settings;
    assert_eq!(Rules::needed_tables(&settings), ["a", "b", "c"]);
    let warnings = Rules::settings_warnings(&settings);
    assert!(warnings.iter().map(|warning| &warning.path).eq(["priority[1]"]));
}

#[test]
fn a_rule_that_needs_what_may_be_absent_draws_a_warning() {
    let warnings = |when: &str| {
        let context = try_rules(&json!({"deny": [{"when": when}]})).unwrap();
        let mut warnings = Rules::settings_warnings(&context.settings);
        warnings.extend(Rules::sla_warnings(&context.settings, &context.sla));
        warnings.into_iter().map(|warning| warning.path).collect::<Vec<_>>()
    };
    assert_eq!(warnings("lookup('a', device).x == 1 || lookup('a', device) > 1"), ["deny[0]"]);
    assert_eq!(warnings("listed('b', device) && lookup('a', device)"), ["deny[0]"]);
    assert_eq!(warnings("custom.plan == 'gold' && custom.trial"), ["custom.trial"]);
    for guarded in [
        "listed('a', device) && lookup('a', device).x == 1",
        "lookup('a', device) != null && lookup('a', device) > 1",
        "lookup('a', device, 0) > 1 || lookup('a', device) == 'x'",
        "has(custom.trial) && custom.trial",
        "partner == 'globex' && custom.trial",
    ] {
        assert!(warnings(guarded).is_empty(), "{guarded}");
    }
}

#[test]
fn the_manual_and_the_console_list_every_fact() {
    let manual = include_str!("../../../docs/rules.md");
    let console = include_str!("../../../host/admin/console/operator/rule-facts.js");
    for Fact { name, .. } in FACTS {
        assert!(manual.contains(&format!("\n| `{name}` |")), "{name}");
        assert!(console.contains(&format!("[\"{name}\", ")), "{name}");
    }
}
