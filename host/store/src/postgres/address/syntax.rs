//! The two forms of a connection string, as libpq reads them (PostgreSQL's manual, "Connection
//! Strings"). An error never quotes a value, which may be a password or a part of one.

use std::iter::Peekable;
use std::str::Chars;

use itertools::Itertools;
use percent_encoding::percent_decode_str;

/// A keyword and its value. Only a password may be other than UTF-8.
pub(super) type Pair = (String, Vec<u8>);

const FORMS: &str = "write it like postgres://user@host/database, or host=... dbname=...";

/// Parses either form. If a keyword is repeated, the later value counts, except that servers
/// accumulate.
pub(super) fn parse(text: &str) -> Result<Vec<Pair>, String> {
    let text = text.trim();
    let pairs = match text.split_once("://") {
        Some(("postgres" | "postgresql", rest)) => parse_url(rest),
        Some((scheme, _)) if !scheme.contains('=') => {
            Err("a URL must begin with postgres:// or postgresql://".into())
        }
        _ if text.is_empty() => Err(format!("it is empty; {FORMS}")),
        _ => parse_keywords(text),
    };
    pairs.map(join_servers)
}

/// Joins repeated `host`, `hostaddr` and `port` values into lists. libpq keeps only the last, but
/// release 1 took each as one more server.
fn join_servers(mut pairs: Vec<Pair>) -> Vec<Pair> {
    let given = |keyword: &'static str| pairs.iter().filter(move |(name, _)| name == keyword);
    if given("host").count() > 1 || given("hostaddr").count() > 1 {
        let list = |keyword| -> Vec<&[u8]> {
            given(keyword).flat_map(|(_, value)| value.split(|byte| *byte == b',')).collect()
        };
        let hosts = list("host");
        let addresses = list("hostaddr");
        let mut ports = list("port");
        if let [first, _, ..] = ports[..] {
            ports.resize(hosts.len().max(addresses.len()), first);
        }

        let lists = [("host", hosts), ("hostaddr", addresses), ("port", ports)];
        let lists = lists.into_iter().filter(|(_, list)| !list.is_empty());
        let joined: Vec<Pair> =
            lists.map(|(keyword, list)| (keyword.to_owned(), list.join(&b','))).collect();
        pairs.extend(joined);
    }
    pairs.retain(|(keyword, value)| keyword != "port" || !value.is_empty());
    pairs
}

fn parse_keywords(text: &str) -> Result<Vec<Pair>, String> {
    let mut pairs = Vec::new();
    let mut rest = text.chars().peekable();
    while rest.peek().is_some() {
        let keyword: String =
            rest.peeking_take_while(|c| *c != '=' && !c.is_whitespace()).collect();
        skip_spaces(&mut rest);
        if rest.next() != Some('=') {
            let number = pairs.len() + 1;
            return Err(format!(
                "setting {number} has no \"=\"; {FORMS}, with single quotes round a value that has spaces"
            ));
        }
        skip_spaces(&mut rest);
        pairs.push((keyword, parse_value(&mut rest)?.into_bytes()));
        skip_spaces(&mut rest);
    }
    Ok(pairs)
}

fn skip_spaces(rest: &mut Peekable<Chars<'_>>) {
    while rest.next_if(|c| c.is_whitespace()).is_some() {}
}

fn parse_value(rest: &mut Peekable<Chars<'_>>) -> Result<String, String> {
    let is_quoted = rest.next_if_eq(&'\'').is_some();
    let mut value = String::new();
    loop {
        match rest.next() {
            None if is_quoted => return Err("a value's closing quote is missing".into()),
            None => return Ok(value),
            Some('\'') if is_quoted => return Ok(value),
            Some(space) if space.is_whitespace() && !is_quoted => return Ok(value),
            Some('\\') => value.extend(rest.next()),
            Some(other) => value.push(other),
        }
    }
}

/// Parses the part of a URL that follows the scheme.
fn parse_url(text: &str) -> Result<Vec<Pair>, String> {
    let (login, rest) = split_login(text);
    let (user, password) = split(login, ':');
    let (rest, query) = split(rest, '?');
    let (servers, database) = split(rest, '/');
    let servers: Vec<_> = servers.split(',').map(split_host_and_port).try_collect()?;
    let hosts = servers.iter().map(|(host, _)| host).join(",");
    let ports = servers.iter().map(|(_, port)| port).join(",");

    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", database),
    ];
    // A host without a port keeps its place among the ports, for when the query adds a server.
    let given = parts
        .into_iter()
        .filter(|(keyword, value)| !value.is_empty() || (*keyword == "port" && !hosts.is_empty()));
    let given = given.map(|(keyword, value)| (keyword.to_owned(), decode(value)));
    Ok(given.chain(parse_query(query)?).collect())
}

fn split(text: &str, mark: char) -> (&str, &str) {
    text.split_once(mark).unwrap_or((text, ""))
}

fn decode(text: &str) -> Vec<u8> {
    percent_decode_str(text).collect()
}

/// Splits a URL into its `user:password` and the rest.
///
/// libpq looks for the "@" only before the first "/". Release 1 also accepted a password with an
/// unescaped "/", so the URL is read that way wherever libpq's reading could not work.
fn split_login(text: &str) -> (&str, &str) {
    let Some((login, rest)) = text.split_once('@') else { return ("", text) };
    let Some((servers, _)) = login.split_once('/') else { return (login, rest) };
    let has_ports = servers.split(',').all(|text| {
        split_host_and_port(text)
            .is_ok_and(|(_, port)| port.is_empty() || port.parse::<u16>().is_ok())
    });
    let has_second_path = !login.contains('?') && split(rest, '?').0.contains('/');
    if has_ports && !has_second_path { ("", text) } else { (login, rest) }
}

/// Splits `host:port` or `[address]:port`. Either part may be empty.
fn split_host_and_port(text: &str) -> Result<(&str, &str), String> {
    let Some(bracketed) = text.strip_prefix('[') else { return Ok(split(text, ':')) };
    match bracketed.split_once(']') {
        Some((address, port)) if port.is_empty() || port.starts_with(':') => {
            Ok((address, split(port, ':').1))
        }
        _ => Err("write an IPv6 address like [2001:db8::1]:5432".into()),
    }
}

fn parse_query(query: &str) -> Result<Vec<Pair>, String> {
    let mut pairs: Vec<Pair> = Vec::new();
    for parameter in query.split_terminator('&') {
        let (keyword, value) = parameter
            .split_once('=')
            .ok_or("a parameter after the \"?\" has no \"=\"; write an \"&\" in a value as %26")?;
        let keyword = percent_decode_str(keyword).decode_utf8_lossy().into_owned();
        pairs.push((keyword, decode(value)));
    }
    Ok(pairs)
}
