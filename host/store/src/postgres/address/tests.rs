//! What cannot be seen from outside. `tests/interop/test_libpq.py` compares the rest with psql.

use std::time::Duration;

use scef_tls::Verification;
use tokio_postgres::config::{Host, SslMode};

use super::security::Security;
use super::*;

fn servers(text: &str) -> Vec<Server> {
    Address::read(text, None, &|_| None).unwrap().servers
}

fn places(text: &str) -> Vec<String> {
    let place = |server: Server| match (&server.config.get_hosts()[0], server.config.get_ports()) {
        (Host::Tcp(name), ports) => format!("{name} {}", ports[0]),
        (Host::Unix(folder), ports) => format!("{} {}", folder.display(), ports[0]),
    };
    servers(text).into_iter().map(place).collect()
}

#[test]
fn each_host_has_its_own_port_or_the_common_one() {
    assert_eq!(places("postgres://a:1,[::1],c:3/db"), ["a 1", "::1 5432", "c 3"]);
    assert_eq!(places("postgres:///db?host=b,%2Frun&port=7"), ["b 7", "/run 7"]);
    assert_eq!(places("postgres://a/db?port=7"), ["a 7"]);
    assert_eq!(places("host=b,c port=1,"), ["b 1", "c 5432"]);
}

#[test]
fn what_release_1_read_and_libpq_does_not_is_still_read() {
    assert_eq!(places("postgres:///db?host=a&port=1&host=b&port=2"), ["a 1", "b 2"]);
    assert_eq!(places("host=a host=b port=1 port=2"), ["a 1", "b 2"]);
    assert_eq!(places("postgres://a:1/db?host=b&port=2"), ["a 1", "b 2"]);
    assert_eq!(places("postgres://a/db?host=b&port=2"), ["a 5432", "b 2"]);
    for password in ["a/b", "12/b", "/b", "a?b", "a/b?c=d", "100%", "a#b", "a:b"] {
        let config = &servers(&format!("postgres://me:{password}@a/db"))[0].config;
        assert_eq!(config.get_password(), Some(password.as_bytes()));
        assert_eq!(config.get_dbname(), Some("db"));
    }
    let config = &servers("postgres://me:%ff@a?keepalives_retries=4")[0].config;
    assert_eq!(config.get_password(), Some(&[0xff][..]));
    assert_eq!(config.get_keepalives_retries(), Some(4));
}

#[test]
fn timeouts_are_in_the_units_of_libpq() {
    let text = "host=a connect_timeout=3 tcp_user_timeout=900 keepalives_idle=7 keepalives=0";
    let config = &servers(text)[0].config;
    assert_eq!(config.get_connect_timeout(), Some(&Duration::from_secs(3)));
    assert_eq!(config.get_tcp_user_timeout(), Some(&Duration::from_millis(900)));
    assert_eq!(config.get_keepalives_idle(), Duration::from_secs(7));
    assert!(!config.get_keepalives());
}

#[test]
fn a_distant_server_is_checked_in_full_unless_the_string_asks_for_less() {
    let table = ClientTls::default();
    for (text, table, check) in [
        ("host=a", None, Verification::ChainAndName),
        ("host=a sslrootcert=ca.pem", None, Verification::ChainAndName),
        ("host=a sslmode=verify-ca", None, Verification::ChainAndName),
        ("host=a sslmode=prefer", Some(&table), Verification::ChainAndName),
        ("host=a sslmode=require", Some(&table), Verification::ChainAndName),
        ("host=a sslmode=require sslrootcert=ca.pem", None, Verification::Chain),
        ("host=a sslmode=verify-ca", Some(&table), Verification::ChainAndName),
        ("host=a", Some(&table), Verification::ChainAndName),
        ("host=a sslmode=prefer", None, Verification::ChainAndName),
        ("host=a sslmode=require", None, Verification::ChainAndName),
        ("host=a sslmode=no-verify", None, Verification::Nothing),
    ] {
        let environment = |name: &str| (name == "PGSSLMODE").then(|| "disable".to_owned());
        let parameters = Parameters::read(text, &environment).unwrap();
        let security = Security::choose(&parameters, table, false).unwrap();
        assert_eq!(security.modes, [SslMode::Require], "{text}");
        assert_eq!(security.handshake.verification, check, "{text}");
    }
    assert_eq!(servers("host=localhost hostaddr=192.0.2.1")[0].modes, [SslMode::Require]);
    assert!(servers("host=a sslmode=no-verify")[0].is_unverified);
    assert!(!servers("host=localhost sslmode=no-verify")[0].is_unverified);
}

#[test]
fn a_refusal_names_the_cause_and_never_the_password() {
    for (text, words) in [
        ("", "it is empty"),
        ("jdbc:postgresql://a/db?password=hush", "must begin with postgres://"),
        ("postgres://me:x@hush@a/db", "%40"),
        ("postgres://me:hush/db", "a port must be"),
        ("postgres://me:hush@[::1/db", "IPv6"),
        ("postgres://a/db?password=x&hush", "%26"),
        ("postgres://me:hush@a/db?pgbouncer=true", "no parameter \"pgbouncer\""),
        ("password=x hush", "setting 2 has no"),
        ("password='hush", "closing quote"),
        ("host=a,b,c port=1,2", "one for each host"),
        ("host=a,b hostaddr=192.0.2.1", "the same number"),
        ("host=a sslmode=strict", "one of disable, allow"),
        ("host=a sslrootcert=system sslmode=require", "needs sslmode=verify-full"),
        ("host=a sslrootcert=absent.pem", "cannot read absent.pem"),
        ("host=a sslcrl=list.pem", "no revocation lists"),
        ("host=a gssencmode=require", "no GSSAPI"),
        ("host=a require_auth=md5", "cannot enforce"),
        ("host=a target_session_attrs=standby", "needs the primary"),
        ("host=a ssl_max_protocol_version=TLSv1.1", "raise ssl_max_protocol_version"),
        ("host=a connect_timeout=3s", "whole number"),
        ("service=absent", "PGSERVICEFILE"),
    ] {
        let refusal = Address::read(text, None, &|_| None).err().unwrap();
        assert!(refusal.contains(words) && !refusal.contains("hush"), "{text}: {refusal}");
    }
}
