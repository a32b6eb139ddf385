//! What other partners, probes and Diameter watchdogs get while some partners' policies are slow.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::{join, join3, try_join};
use scef_tools::bench::{Connection, Pace, Testbed, Workload};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::table::{self, Goal, Samples};
use crate::{Arguments, CLIENTS, guests};

/// The longest that a probe or a watchdog may take, in milliseconds.
const MAX_DELAY_MS: f64 = 100.0;

const TOUCH_48_MIB: &str = "(local $at i32) (drop (memory.grow (i32.const 768)))
    (loop $page
        (i32.store offset=0x200000 (local.get $at) (i32.const 1))
        (local.tee $at (i32.add (local.get $at) (i32.const 4096)))
        (br_if $page (i32.lt_u (i32.const 0x3000000))))";
const FILL_48_MIB: &str = "(drop (memory.grow (i32.const 768)))
    (memory.fill (i32.const 0x200000) (i32.const 1) (i32.const 0x3000000))";
const SPIN: &str = "(loop $again (br $again))";

struct Case {
    name: &'static str,
    /// The body of an `authorize` function.
    code: String,
    limits: Value,
    /// Which of the fleets has the policy.
    fleet: usize,
}

/// The number of partners in each fleet. The first fleet's policies stay fast.
const PARTNERS: [u64; 3] = [1, 1, 8];

fn cases() -> [Case; 6] {
    let case = |name, code: &str, limits, fleet| Case { name, code: code.into(), limits, fleet };
    let unlimited = json!({"fuel": 100_000_000_000_u64, "time": "5s"});
    [
        case("touches 48 MiB", TOUCH_48_MIB, json!({}), 1),
        case("touches 1 MiB", &TOUCH_48_MIB.replace("0x3000000", "0x100000"), json!({}), 1),
        case("fills 48 MiB", FILL_48_MIB, unlimited.clone(), 1),
        case("burns its fuel", SPIN, json!({}), 1),
        case("touches 48 MiB, for 8 partners", TOUCH_48_MIB, json!({}), 2),
        case("times out after 5 s", SPIN, unlimited, 1),
    ]
}

pub async fn run(arguments: &Arguments) -> Result<()> {
    let layouts = PARTNERS.map(|partners| Workload::Delivered.fleet_spec(partners, 2000));
    let (testbed, fleets) = Testbed::start(&arguments.testbed_options()?, &layouts).await?;
    let fleet = |number: usize| fleets.get(number).context("a fleet is missing");
    let mut fast = Workload::Delivered.prepare(fleet(0)?, CLIENTS).await?;
    let mut prober = Prober { t8: testbed.t8, peer: Peer::connect(testbed.diameter).await? };
    let mut goal = Samples::default();
    goal.push(MAX_DELAY_MS);
    for case in cases() {
        let module = testbed.admin.upload(guests::authorizer(&case.code)).await?.success()?;
        let partners = 0..PARTNERS.get(case.fleet).copied().unwrap_or(0);
        let partners: Vec<_> = partners.map(|n| format!("fleet{}-{n}", case.fleet)).collect();
        let policy =
            json!({"module": module.text("/digest"), "partners": partners, "limits": case.limits});
        testbed.admin.put("/admin/v1/policies/slow", &policy).await?.success()?;
        let mut slow = Workload::Delivered.prepare(fleet(case.fleet)?, CLIENTS).await?;
        let [mut alone, mut beside, mut served] = <[Samples; 3]>::default();
        let [mut probes, mut watchdogs, mut loaded_delays] = <[Samples; 3]>::default();
        let turn = arguments.turn;
        for _ in 0..arguments.rounds {
            // The first round includes the calls that show the policy to be slow.
            let (theirs, delays) = join(slow.run(Pace::Closed, turn), prober.run(turn)).await;
            served.push(theirs?.rate());
            let (probe, watchdog) = delays?;
            probes.push(probe);
            watchdogs.push(watchdog);
            testbed.wait_until_idle().await?;

            alone.push_rate(fast.run(Pace::Closed, turn).await)?;
            testbed.wait_until_idle().await?;

            let (ours, theirs, delays) =
                join3(fast.run(Pace::Closed, turn), slow.run(Pace::Closed, turn), prober.run(turn))
                    .await;
            beside.push_rate(theirs.and(ours))?;
            let (probe, watchdog) = delays?;
            loaded_delays.push(probe.max(watchdog));
            testbed.wait_until_idle().await?;
        }
        let measure = format!("Another partner, beside a policy that {}", case.name);
        table::row(&measure, &beside, ("alone", &alone), "/s", Goal::Rate(0.5));
        table::row("The slowest probe", &probes, ("the limit", &goal), " ms", Goal::Within(1.0));
        table::row(
            "The slowest watchdog",
            &watchdogs,
            ("the limit", &goal),
            " ms",
            Goal::Within(1.0),
        );
        table::note(
            "The slower of the two, with the other partner at its peak",
            loaded_delays.show(" ms"),
        );
        table::note("Downlinks delivered under the slow policy", served.show("/s"));
    }
    let metrics = testbed.admin.get("/metrics").await?.success()?;
    let mistaken = metrics.text("").contains(r#"scef_policy_slow{partner="fleet0-0"}"#);
    ensure!(!mistaken, "the partner with only `standard` is taken for slow");
    testbed.shut_down().await;
    Ok(())
}

struct Prober {
    t8: SocketAddr,
    peer: Peer,
}

impl Prober {
    /// Sends probes, each on a new connection, and watchdogs. Returns the longest delay of each
    /// kind, in milliseconds.
    async fn run(&mut self, time: Duration) -> Result<(f64, f64)> {
        let probe = async || {
            let status = Connection::new(self.t8).call("GET /healthz", "", "").await?;
            ensure!(status == 200, "a probe got {status}");
            Ok(())
        };
        let watchdog = async || self.peer.request(WATCHDOG, &[]).await;
        try_join(longest(time, probe), longest(time, watchdog)).await
    }
}

/// Repeats `request` for `time`. Returns the longest that it took, in milliseconds.
async fn longest(time: Duration, mut request: impl AsyncFnMut() -> Result<()>) -> Result<f64> {
    let end = Instant::now() + time;
    let mut longest = Duration::ZERO;
    while Instant::now() < end {
        let started = Instant::now();
        request().await?;
        longest = longest.max(started.elapsed());
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    Ok(longest.as_secs_f64() * 1e3)
}

const CAPABILITIES_EXCHANGE: u32 = 257;
const WATCHDOG: u32 = 280;

/// The testbed's SGSN. A `Node` sends a watchdog only when it chooses to, so this writes its own.
struct Peer {
    stream: TcpStream,
}

impl Peer {
    async fn connect(host: SocketAddr) -> Result<Self> {
        let mut peer = Self { stream: TcpStream::connect(host).await? };
        let capabilities = [
            avp(257, &[0, 1, 127, 0, 0, 1]),         // Host-IP-Address
            avp(266, &[0; 4]),                       // Vendor-Id
            avp(269, b"bench"),                      // Product-Name
            avp(258, &16_777_346_u32.to_be_bytes()), // Auth-Application-Id: T6a
        ];
        peer.request(CAPABILITIES_EXCHANGE, &capabilities.concat()).await?;
        Ok(peer)
    }

    async fn request(&mut self, command: u32, avps: &[u8]) -> Result<()> {
        let origin = [avp(264, b"sgsn.bench.example"), avp(296, b"bench.example")].concat();
        let length = u32::try_from(20 + origin.len() + avps.len())?;
        let header = [1 << 24 | length, 1 << 31 | command, 0, 1, 1].map(u32::to_be_bytes);
        self.stream.write_all(&[header.as_flattened(), &origin, avps].concat()).await?;
        let answer = self.next_answer().await?;
        let success = avp(268, &2001_u32.to_be_bytes());
        ensure!(
            answer.windows(success.len()).any(|part| part == success),
            "command {command} failed"
        );
        Ok(())
    }

    /// Reads the next answer, from its flags on. It skips requests, since the host sends a watchdog
    /// of its own after a long silence.
    async fn next_answer(&mut self) -> Result<Vec<u8>> {
        loop {
            let length = self.stream.read_u32().await? & 0xff_ffff;
            let mut message = vec![0; usize::try_from(length)?.saturating_sub(4)];
            self.stream.read_exact(&mut message).await?;
            if message.first().is_some_and(|flags| flags & 0x80 == 0) {
                return Ok(message);
            }
        }
    }
}

/// Encodes an AVP with the M flag, and pads it.
fn avp(code: u32, data: &[u8]) -> Vec<u8> {
    let flags_and_length = 0x40 << 24 | u32::try_from(8 + data.len()).unwrap_or(0);
    let mut bytes = [&code.to_be_bytes(), &flags_and_length.to_be_bytes(), data].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}
