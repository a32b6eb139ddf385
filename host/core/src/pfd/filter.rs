//! Whether the filters of a PFD can match anything (TS 29.122 clause 5.11.2.1.4).
//!
//! They are checked and never rewritten: the PFDF gets the partner's own text. Each error says what
//! is wrong, for the partner.

use std::iter::Peekable;
use std::net::IpAddr;

use crate::identity::excerpt;

const FORM: &str = "write it like \"permit out 6 from 192.0.2.0/24 443 to any\"";

/// RFC 6733 knows protocols only by number, but networks commonly take these names too.
const PROTOCOL_NAMES: [(&str, u8); 4] = [("icmp", 1), ("tcp", 6), ("udp", 17), ("sctp", 132)];
const PROTOCOLS_WITH_PORTS: [u8; 3] = [6, 17, 132];

const OPTIONS: [&str; 7] =
    ["frag", "ipoptions", "tcpoptions", "established", "setup", "tcpflags", "icmptypes"];

const ICMP_TYPES: [&str; 15] = [
    "echo reply",
    "destination unreachable",
    "source quench",
    "redirect",
    "echo request",
    "router advertisement",
    "router solicitation",
    "time-to-live exceeded",
    "ip header bad",
    "timestamp request",
    "timestamp reply",
    "information request",
    "information reply",
    "address mask request",
    "address mask reply",
];

/// Checks a URL or a regular expression. The specification names no dialect for expressions, so
/// their syntax is left to the network.
pub fn check_url(text: &str) -> Result<(), String> {
    if text.is_empty() {
        return Err("must not be empty".into());
    }
    // Neither a URL nor a name holds a space, though an expression may name one in a class.
    let has_space = text.contains(char::is_whitespace) && !text.contains('[');
    if has_space || text.contains(char::is_control) {
        return Err("must hold no white space or control character".into());
    }
    Ok(())
}

/// Checks a domain name or a regular expression.
pub fn check_domain(text: &str) -> Result<(), String> {
    if text.contains("://") {
        return Err("is a URL; give its host alone, or put it in urls".into());
    }
    check_url(text)
}

/// Checks an IPFilterRule (RFC 6733 section 4.3.1): `action dir proto from src to dst [options]`.
pub fn check_flow(text: &str) -> Result<(), String> {
    let text = text.to_ascii_lowercase().replace('!', " ! ");
    let words = text.split(' ').filter(|word| !word.is_empty()).peekable();
    let mut parser = RuleParser { words };
    parser.check().map_err(|fault| format!("is not an IPFilterRule: {fault}; {FORM}"))
}

/// The words of a rule that have yet to be read.
struct RuleParser<'a, Words: Iterator<Item = &'a str>> {
    words: Peekable<Words>,
}

impl<'a, Words: Iterator<Item = &'a str>> RuleParser<'a, Words> {
    fn check(&mut self) -> Result<(), String> {
        self.take("permit or deny", |word| ["permit", "deny"].contains(&word).then_some(()))?;
        self.take("in or out", |word| ["in", "out"].contains(&word).then_some(()))?;
        let protocol = self.take("ip or a protocol's number", protocol)?;
        for side in ["from", "to"] {
            self.take(side, |word| (word == side).then_some(()))?;
            self.words.next_if_eq(&"!");
            self.take("an address, any or assigned", address)?;
            if self.words.peek().is_some_and(|word| word.starts_with(|c: char| c.is_ascii_digit()))
            {
                self.take("a list of ports from 0 to 65535", ports)?;
                if protocol.is_some_and(|number| !PROTOCOLS_WITH_PORTS.contains(&number)) {
                    return Err("only TCP, UDP and SCTP have ports".into());
                }
            }
        }
        while self.words.peek().is_some() {
            self.option()?;
        }
        Ok(())
    }

    /// Reads the next word, which must be `wanted`.
    fn take<T>(&mut self, wanted: &str, read: impl Fn(&'a str) -> Option<T>) -> Result<T, String> {
        let word = self.words.next().ok_or_else(|| format!("it ends where it needs {wanted}"))?;
        read(word).ok_or_else(|| format!("it has {:?} where it needs {wanted}", excerpt(word)))
    }

    fn option(&mut self) -> Result<(), String> {
        let name = self.take("an option", |word| OPTIONS.contains(&word).then_some(word))?;
        let is_item: fn(&str) -> bool = match name {
            "ipoptions" => |item| is_flag(item, &["ssrr", "lsrr", "rr", "ts"]),
            "tcpoptions" => |item| is_flag(item, &["mss", "window", "sack", "ts", "cc"]),
            "tcpflags" => |item| is_flag(item, &["fin", "syn", "rst", "psh", "ack", "urg"]),
            "icmptypes" => |item| ICMP_TYPES.contains(&item) || is_range::<u8>(item),
            _ => return Ok(()),
        };
        let words = std::iter::from_fn(|| self.words.next_if(|word| !OPTIONS.contains(word)));
        let list = words.collect::<Vec<_>>().join(" ");
        match list.split(',').map(str::trim).find(|item| !is_item(item)) {
            Some(item) => Err(format!("{name} cannot have {:?}", excerpt(item))),
            None => Ok(()),
        }
    }
}

/// The protocol's number, or `None` for `ip`, which is any.
fn protocol(word: &str) -> Option<Option<u8>> {
    let named = PROTOCOL_NAMES.iter().find(|(name, _)| *name == word).map(|(_, number)| *number);
    if word == "ip" { Some(None) } else { named.or_else(|| number(word)).map(Some) }
}

/// Accepts an address with an optional mask. Bits beyond the mask are allowed, as in the RFC's own
/// example.
fn address(word: &str) -> Option<()> {
    if ["any", "assigned"].contains(&word) {
        return Some(());
    }
    let (address, bits) = word.split_once('/').unwrap_or((word, "0"));
    let width = if address.parse::<IpAddr>().ok()?.is_ipv4() { 32 } else { 128 };
    (number::<u8>(bits)? <= width).then_some(())
}

fn ports(word: &str) -> Option<()> {
    word.split(',').all(is_range::<u16>).then_some(())
}

/// One number, or `low-high`.
fn is_range<T: std::str::FromStr + Ord>(text: &str) -> bool {
    let (low, high) = text.split_once('-').unwrap_or((text, text));
    number::<T>(low).zip(number::<T>(high)).is_some_and(|(low, high)| low <= high)
}

fn number<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.parse().ok().filter(|_| !text.starts_with('+'))
}

fn is_flag(item: &str, flags: &[&str]) -> bool {
    flags.contains(&item.strip_prefix("! ").unwrap_or(item))
}
