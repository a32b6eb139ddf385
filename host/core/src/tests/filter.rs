//! The filters of a PFD (RFC 6733 section 4.3.1, TS 29.122 clause 5.11.2.1.4).

use crate::pfd::filter::{check_domain, check_flow, check_url};

#[test]
fn every_form_of_an_ip_filter_rule_is_taken() {
    for rule in [
        "permit out ip from any to assigned",
        "permit in 6 from 192.0.2.10/24 80,443,8000-8080 to any",
        "permit out ip from 10.68.28.39 80 to any",
        "deny in 17 from !assigned to ! 2001:db8::/32 53",
        "PERMIT OUT UDP  FROM ::1 TO 0.0.0.0/0 0-65535",
        "permit out 6 from any to any established tcpflags syn,!ack tcpoptions !mss setup",
        "permit out 1 from any to any icmptypes echo reply,3-5,ip header bad ipoptions rr frag",
    ] {
        assert_eq!(check_flow(rule), Ok(()), "{rule}");
    }
}

#[test]
fn what_is_no_rule_is_refused_with_the_word_at_fault() {
    for (rule, fault) in [
        ("", "ends where it needs permit or deny"),
        ("not a filter", "\"not\" where it needs permit or deny"),
        ("permit up ip from any to any", "\"up\""),
        ("permit out 256 from any to any", "\"256\""),
        ("permit out ip any to any", "needs from"),
        ("permit out ip from any", "ends where it needs to"),
        ("permit out ip from video.example to any", "\"video.example\""),
        ("permit out ip from 192.0.2.256 to any", "\"192.0.2.256\""),
        ("permit out ip from 192.0.2.0/33 to any", "\"192.0.2.0/33\""),
        ("permit out ip from any to ::/129", "\"::/129\""),
        ("permit out 6 from any 65536 to any", "\"65536\""),
        ("permit out 6 from any 90-80 to any", "\"90-80\""),
        ("permit out 6 from any 80, to any", "\"80,\""),
        ("permit out 1 from any 80 to any", "only TCP, UDP and SCTP"),
        ("permit out ip from any to any quickly", "\"quickly\""),
        ("permit out 6 from any to any tcpflags", "tcpflags cannot have"),
        ("permit out 1 from any to any icmptypes 256", "icmptypes cannot have \"256\""),
        ("permit out ip from any to any\ndeny out ip from any to any", "\"any\\ndeny\""),
    ] {
        let error = check_flow(rule).unwrap_err();
        assert!(error.contains(fault), "{rule}: {error}");
    }
}

#[test]
fn a_name_or_a_url_may_be_an_expression_of_any_dialect_and_may_not_be_blank() {
    for name in ["video.example", "*.example", r"^(?!ads)[^ .]+\.example$"] {
        assert_eq!((check_domain(name), check_url(name)), (Ok(()), Ok(())), "{name}");
    }
    for name in ["", " ", "video example", "[a]\n"] {
        assert!(check_domain(name).is_err() && check_url(name).is_err(), "{name:?}");
    }
    assert!(check_domain("https://video.example/").is_err());
    assert_eq!(check_url("https://video.example/"), Ok(()));
}
