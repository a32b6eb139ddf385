//! A table in memory, against a plain map.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use scef_policy::tables::{Batch, BatchBuilder, Place, Purpose, Rows, normal_key};

#[test]
fn any_series_of_patches_gives_what_a_map_would_and_leaves_earlier_versions_alone() {
    for seed in 0..10 {
        let mut random = StdRng::seed_from_u64(seed);
        let mut versions = vec![(Rows::default(), BTreeMap::<String, String>::new())];
        for _ in 0..60 {
            let (rows, mut model) = versions.last().unwrap().clone();
            let size = if random.random_ratio(1, 10) { 200 } else { 4 };
            let patch: BTreeMap<_, _> = (0..size)
                .map(|_| (format!("k{}", random.random_range(0..300)), random.random_range(0..4)))
                .collect();

            let mut builder = BatchBuilder::new(Purpose::Patch);
            for (key, number) in patch {
                let json = if number == 0 { "null".to_owned() } else { "7".repeat(number) };
                builder.add(Place::Row(1), &key, &json).unwrap();
                model.insert(key, json);
            }
            model.retain(|_, json| json != "null");
            let changes = rows.changes(&builder.finish().unwrap().batch);
            versions.push((rows.patched(Batch::parse(changes.as_str().into()).unwrap()), model));
        }

        for (rows, model) in versions {
            let expected = || model.iter().map(|(key, json)| (key.as_str(), json.as_str()));
            assert!(rows.after("").eq(expected()), "seed {seed}");
            assert!(rows.after("k20").eq(expected().filter(|(key, _)| *key > "k20")));
            assert_eq!(rows.len(), model.len());
            assert_eq!(
                rows.bytes(),
                expected().map(|(key, json)| key.len() + json.len() + 2).sum::<usize>()
            );
            for key in (0..300).map(|number| format!("k{number}")) {
                assert_eq!(rows.get(&key), model.get(&key).map(String::as_str));
            }
        }
    }
}

#[test]
fn a_key_takes_the_form_in_which_policies_are_given_names() {
    let forms = [
        ("+447700900123", "447700900123"),
        ("\u{202a}+44 (0)7700\u{a0}900-123\u{202c}", "447700900123"),
        (" Meter-1@ACME.Example\t", "Meter-1@acme.example"),
        ("+44", "44"),
        ("+1.5", "+1.5"),
        ("00101", "00101"),
        ("Gold @ Home", "Gold @ Home"),
    ];
    for (written, stored) in forms {
        assert_eq!(normal_key(written), stored);
        assert_eq!(normal_key(stored), stored);
    }
}
