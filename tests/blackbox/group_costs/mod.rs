//! A member of a group costs the same whatever the group's size, and its outcome counts once.

pub mod rig;

use std::time::Duration;

use scef_core::format::Format;
use scef_core::nidd::configuration::Patch;
use scef_engine::Rules;
use scef_store::{StoreError, Table};

use self::rig::{Rig, rules};
use crate::world::eventually;

/// Longer than a page's first lease.
const LEASE: Duration = Duration::from_secs(14);

/// For each stage of a story: its name, and bytes written, bytes read and calls for one member.
type Costs = Vec<(&'static str, [f64; 3])>;

/// The stages at which a member of the larger group costs over 2% more in any measure.
fn dearer_stages(small: &Costs, large: &Costs) -> Vec<&'static str> {
    println!("small: {small:.0?}\nlarge: {large:.0?}");
    let is_dearer = |small: &[f64; 3], large: &[f64; 3]| {
        small.iter().zip(large).any(|(small, large)| *large > small * 1.02)
    };
    let stages = small.iter().zip(large);
    stages
        .filter(|(small, large)| is_dearer(&small.1, &large.1))
        .map(|(small, _)| small.0)
        .collect()
}

async fn costs_of_a_life(rules: &Rules, size: usize, format: Format) -> Costs {
    let rig = Rig::new(rules, size, format).await;
    let mut costs = vec![("create", rig.take_cost(size))];
    let mut end_stage = async |name| {
        rig.settle().await;
        costs.push((name, rig.take_cost(size)));
    };
    rig.send().await;
    end_stage("buffer").await;
    rig.pass(Duration::from_mins(1)).await;
    end_stage("packets expire").await;
    rig.send().await;
    end_stage("buffer again").await;
    rig.attach(0..size).await;
    end_stage("wake one at a time").await;
    rig.send().await;
    end_stage("deliver at once").await;
    let patch = Patch { destination: Some("https://acme.example/new".into()), ..Patch::default() };
    rig.apis.nidd.modify_configuration(&rig.caller(), rig.group, patch).await.unwrap();
    end_stage("update").await;
    rig.pass(Duration::from_hours(48)).await;
    end_stage("group expires").await;

    assert_eq!(rig.successes(), [vec![false; size], vec![true; size], vec![true; size]]);
    rig.assert_clean().await;
    assert!(rig.counting.formats(Table::Members).await.is_empty());
    costs
}

#[tokio::test]
async fn a_member_costs_the_same_in_a_group_ten_times_as_large() {
    let rules = rules().await;
    let small = costs_of_a_life(&rules, 40, Format::Two).await;
    let large = costs_of_a_life(&rules, 400, Format::Two).await;
    assert_eq!(dearer_stages(&small, &large), [""; 0]);
}

/// It also shows that the test above can fail.
#[tokio::test]
async fn in_format_1_only_the_outcomes_cost_more_in_a_larger_group() {
    let rules = rules().await;
    let small = costs_of_a_life(&rules, 40, Format::One).await;
    let large = costs_of_a_life(&rules, 400, Format::One).await;
    assert_eq!(
        dearer_stages(&small, &large),
        ["packets expire", "wake one at a time", "deliver at once"]
    );
}

/// The cost is that of one member's waking. The others' deliveries end with their partner.
async fn cost_with_32_open(rules: &Rules, size: usize, format: Format) -> Costs {
    let rig = Rig::new(rules, size, format).await;
    for _ in 0..32 {
        rig.send().await;
        rig.settle().await;
    }
    rig.take_cost(size);
    rig.attach(0..1).await;
    let cost = rig.take_cost(1);

    rig.apis.withdraw_partner(&rig.caller().partner).await.unwrap();
    rig.settle().await;
    let only_the_first = Vec::from_iter((0..size).map(|member| member == 0));
    assert_eq!(rig.successes(), vec![only_the_first; 32]);
    rig.assert_clean().await;
    vec![("wake", cost)]
}

#[tokio::test]
async fn a_member_costs_the_same_with_32_deliveries_open_unless_they_are_in_format_1() {
    let rules = rules().await;
    for (format, dearer) in [(Format::Two, &[][..]), (Format::One, &["wake"])] {
        let small = cost_with_32_open(&rules, 2, format).await;
        let large = cost_with_32_open(&rules, 20, format).await;
        assert_eq!(dearer_stages(&small, &large), dearer);
    }
}

#[tokio::test]
async fn a_delivery_begun_in_format_1_finishes_beside_one_begun_in_format_2() {
    let rig = Rig::new(&rules().await, 3, Format::One).await;
    rig.attach(0..1).await;
    rig.send().await;
    rig.settle().await;
    for table in Table::ALL {
        assert!(!rig.counting.formats(*table).await.contains(&2), "{table:?}");
    }

    rig.store.raise_format().await.unwrap();
    rig.send().await;
    rig.settle().await;
    assert_eq!(rig.counting.formats(Table::Group).await, [2]);
    rig.attach(1..2).await;
    rig.pass(Duration::from_mins(1)).await;
    assert_eq!(rig.successes(), [[true, true, false]; 2]);
    rig.assert_clean().await;
}

#[tokio::test]
async fn outcomes_count_once_whichever_read_of_the_store_fails() {
    let rules = rules().await;
    for failing in 0.. {
        let rig = Rig::new(&rules, 2, Format::Two).await;
        rig.attach(0..2).await;
        rig.send().await;
        let (failed, has_failed) = tokio::sync::watch::channel(false);
        let mut reads = 0..;
        *rig.counting.before_read.lock() = Some(Box::new(move |_| {
            if reads.next() != Some(failing) {
                return Ok(());
            }
            failed.send_replace(true);
            Err(StoreError::Io("injected".into()))
        }));
        rig.settle().await;
        rig.counting.before_read.lock().take();
        for _ in 0..3 {
            rig.pass(LEASE).await;
        }
        assert_eq!(rig.successes().concat()[..2], [true, true], "read {failing}");
        rig.assert_clean().await;
        if !*has_failed.borrow() {
            assert!(failing > 10);
            break;
        }
    }
}

#[tokio::test]
async fn a_page_that_takes_longer_than_its_lease_is_given_more_time() {
    let rig = Rig::new(&rules().await, 2, Format::Two).await;
    rig.attach(0..2).await;
    let clock = rig.apis.engine.clock().clone();
    let mut slow_reads = 0;
    *rig.counting.before_read.lock() = Some(Box::new(move |table| {
        if table == Table::Members {
            slow_reads += 1;
            assert!(slow_reads < 20, "the group makes no progress");
            clock.advance(LEASE);
        }
        Ok(())
    }));
    rig.send().await;
    rig.settle().await;
    assert_eq!(rig.successes(), [[true, true]]);
    assert_eq!(*rig.peers.downlinks.borrow(), 2);
}

#[tokio::test]
async fn a_member_costs_the_same_to_remove_from_a_group_ten_times_as_large() {
    let rules = rules().await;
    let costs = async |size| {
        let rig = Rig::new(&rules, size, Format::Two).await;
        rig.take_cost(size);
        rig.apis.nidd.delete_configuration(&rig.caller(), rig.group).await.unwrap();
        rig.settle().await;
        assert!(rig.counting.formats(Table::Group).await.is_empty());
        vec![("delete", rig.take_cost(size))]
    };
    assert_eq!(dearer_stages(&costs(40).await, &costs(400).await), [""; 0]);
}

/// Tokio's time is paused, so a sleep here ends only once the engine has nothing left to do.
#[tokio::test]
async fn a_large_group_waits_for_a_slow_node_instead_of_filling_its_connection() {
    let rig = Rig::new(&rules().await, 1280, Format::Two).await;
    rig.attach(0..1280).await;
    rig.peers.answering.send_replace(false);
    tokio::time::pause();
    rig.send().await;
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert_eq!(*rig.peers.downlinks.borrow(), 1024);

    rig.peers.answering.send_replace(true);
    eventually(rig.apis.engine.settle()).await.unwrap();
    assert_eq!(rig.successes(), [vec![true; 1280]]);
}
