use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use scef_core::id::RequestId;
use scef_core::meter::Period;
use scef_store::Store;

use super::*;

fn time(text: &str) -> Timestamp {
    text.parse().unwrap()
}

fn uplink(partner: &str, at: Timestamp, tags: &[&str]) -> Record {
    let device = "m1@acme.example".parse().unwrap();
    let payer = Payer::Partner { partner: partner.parse().unwrap(), device };
    let imsi = "001010000000001".parse().unwrap();
    let blank = Record::new(RequestId::new(1), at, Direction::Uplink, payer, imsi);
    Record { bytes: Some(10), tags: tags.iter().map(|tag| (*tag).to_owned()).collect(), ..blank }
}

async fn count(store: &Store, format: Format, records: &[Record]) {
    let mut commit = Commit::default();
    add(&mut commit, format, records.iter());
    store.commit(commit).await.unwrap();
}

/// The number of uplinks under each name, read two to a page.
async fn uplinks(store: &Store, period: Period) -> BTreeMap<String, u64> {
    let mut found = BTreeMap::new();
    let mut after = None;
    loop {
        let search = Search { payer: None, period, after: after.as_deref(), limit: 2 };
        let page = read(store, search).await.unwrap();
        for total in &page {
            assert_eq!(total.volume.uplink_bytes, 10 * total.volume.uplink_messages);
            assert_eq!(found.insert(total.name(), total.volume.uplink_messages), None);
        }
        let Some(last) = page.last() else { return found };
        after = Some(last.name());
    }
}

#[tokio::test]
async fn the_totals_of_any_days_in_any_zone_are_the_sums_of_their_records() {
    let mut random = StdRng::seed_from_u64(1);
    let start = time("2030-01-01T00:00:00Z");
    let choices: [&[&str]; 4] = [&[], &["a"], &["a", "a/b"], &["ab"]];
    let records = Vec::from_iter((0..4000).map(|number| {
        let at = start + Duration::from_mins(random.random_range(0..150 * 24 * 60));
        uplink(["acme", "beta"][number % 2], at, choices[random.random_range(0..4)])
    }));
    let store = Store::memory();
    for batch in records.chunks(1000) {
        count(&store, Format::Two, batch).await;
    }

    let zones = ["UTC", "Europe/Berlin", "Asia/Kathmandu", "America/St_Johns", "Pacific/Chatham"];
    for zone in zones {
        for (from, to) in
            [("2030-01", "2030-05"), ("2030-03", "2030-03"), ("2030-04-07", "2030-04-07")]
        {
            let dates =
                Dates { period: None, from: Some(from), to: Some(to), time_zone: Some(zone) };
            let period = dates.resolve(start).unwrap();
            let mut expected = BTreeMap::new();
            for record in records.iter().filter(|record| period.contains(record.at)) {
                let Payer::Partner { partner, .. } = &record.payer else { continue };
                let untagged = record.tags.is_empty().then(String::new);
                for tag in record.tags.iter().chain(&untagged) {
                    *expected.entry(format!("{partner}/{tag}")).or_insert(0) += 1;
                }
            }
            assert_eq!(uplinks(&store, period).await, expected, "{from} in {zone}");
        }
    }
}

#[tokio::test]
async fn nothing_is_stored_while_an_older_host_may_export() {
    let store = Store::memory();
    let at = time("2030-01-01T12:00:00Z");
    count(&store, Format::One, &[uplink("acme", at, &[]), uplink("acme", at, &["a"])]).await;
    let month = Dates::default().resolve(at).unwrap();
    assert_eq!(uplinks(&store, month).await, BTreeMap::from([("acme/a".to_owned(), 1)]));
}

#[test]
fn days_begin_at_midnight_in_their_zone() {
    // It is April in Berlin.
    let now = time("2030-03-31T22:30:00Z");
    let berlin = Dates { time_zone: Some("Europe/Berlin"), ..Dates::default() };
    for (dates, start, end) in [
        (Dates::default(), "2030-03-01T00:00:00Z", "2030-04-01T00:00:00Z"),
        (berlin, "2030-03-31T22:00:00Z", "2030-04-30T22:00:00Z"),
        (
            Dates { period: Some("2030-03-31"), ..berlin },
            "2030-03-30T23:00:00Z",
            "2030-03-31T22:00:00Z",
        ),
        (Dates { from: Some("2030-02"), ..berlin }, "2030-01-31T23:00:00Z", "2030-04-01T22:00:00Z"),
    ] {
        assert_eq!(dates.resolve(now), Ok(Period { start: time(start), end: time(end) }));
    }
    let forever = Dates { from: Some("2030-01"), to: Some("9999-12"), ..berlin };
    assert_eq!(forever.resolve(now).unwrap().end, Timestamp::MAX);
}

#[test]
fn wrong_dates_are_refused_with_their_field() {
    let none = Dates::default();
    for (dates, field) in [
        (Dates { period: Some("2030-02-30"), ..none }, "period"),
        (Dates { period: Some("2030-01-01T12:00"), ..none }, "period"),
        (Dates { period: Some("2028-01"), ..none }, "period"),
        (Dates { period: Some("2030-01"), to: Some("2030-02"), ..none }, "period"),
        (Dates { from: Some("January"), ..none }, "from"),
        (Dates { to: Some("2030-01"), ..none }, "to"),
        (Dates { from: Some("2030-02"), to: Some("2030-01-31"), ..none }, "to"),
        (Dates { time_zone: Some("Berlin"), ..none }, "time_zone"),
    ] {
        assert_eq!(dates.resolve(time("2030-03-01T00:00:00Z")).unwrap_err().field, field);
    }
}
