//! The requests that every engine is timed on. The peers' program includes this file too.

use std::hint::black_box;
use std::time::{Duration, Instant};

use scef_core::identity::UserId;
use scef_core::meter::{Meter, Term};
use scef_core::policy::Direction;

pub struct Request {
    pub device: UserId,
    pub direction: Direction,
}

/// The meters that the packet counts against, or `None` if it is denied.
pub type Verdict = Option<Vec<Meter>>;

/// The requests, of which three in four are allowed.
pub fn requests() -> Vec<Request> {
    let name = |number: usize| match number % 8 {
        0 => format!("m{number}@other.example"),
        1 => format!("4477119{number:05}"),
        2 | 3 => format!("4477009000{number:02}"),
        _ => format!("meter-{number}@bench.example"),
    };
    let request = |number| {
        let direction = if number % 3 == 0 { Direction::Uplink } else { Direction::Downlink };
        Some(Request { device: name(number).parse().ok()?, direction })
    };
    (0..96).filter_map(request).collect()
}

/// The verdicts on all the requests, in a form that does not depend on the order of the meters.
pub fn verdicts(mut evaluate: impl FnMut(&Request) -> Verdict) -> String {
    let sorted = |mut meters: Vec<Meter>| {
        meters.sort_by_key(|meter| Term::from(&meter.span));
        meters
    };
    format!(
        "{:?}",
        requests().iter().map(|request| evaluate(request).map(sorted)).collect::<Vec<_>>()
    )
}

/// Evaluates the requests repeatedly for `length`, and returns the microseconds that each took.
pub fn time(length: Duration, mut evaluate: impl FnMut(&Request) -> Verdict) -> f64 {
    let requests = requests();
    let started = Instant::now();
    let mut count = 0;
    while started.elapsed() < length {
        requests.iter().for_each(|request| drop(black_box(evaluate(black_box(request)))));
        count += requests.len();
    }
    started.elapsed().as_secs_f64() * 1e6 / count as f64
}
