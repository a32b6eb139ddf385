//! The requests that every engine is timed on. The peers' program includes this file too.

use std::hint::black_box;
use std::time::{Duration, Instant};

use scef_core::identity::UserId;
use scef_core::meter::Meter;
use scef_core::policy::Direction;

pub struct Request {
    pub device: UserId,
    pub direction: Direction,
}

/// The meters that the packet counts against, or `None` if it is denied.
pub type Verdict = Option<Vec<Meter>>;

/// Three in four are allowed.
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

/// In a form that does not depend on the order of the meters.
pub fn verdicts(mut judge: impl FnMut(&Request) -> Verdict) -> String {
    let sorted = |mut meters: Vec<Meter>| {
        meters.sort_by_key(|meter| meter.window);
        meters
    };
    format!("{:?}", requests().iter().map(|request| judge(request).map(sorted)).collect::<Vec<_>>())
}

/// Microseconds for each request.
pub fn time(length: Duration, mut judge: impl FnMut(&Request) -> Verdict) -> f64 {
    let (requests, began, mut count) = (requests(), Instant::now(), 0);
    while began.elapsed() < length {
        requests.iter().for_each(|request| drop(black_box(judge(black_box(request)))));
        count += requests.len();
    }
    began.elapsed().as_secs_f64() * 1e6 / count as f64
}
