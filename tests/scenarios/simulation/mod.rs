//! A seeded simulation of real wallets, merchants and banks, checked by a separate model.
//!
//! `OBOL_SIMULATION=FIRST_SEED:SEEDS:PURCHASES` sets the size of the batch.

mod actors;
mod errands;
mod model;
mod network;
mod observe;
mod planted;
mod world;

use std::collections::BTreeMap;

use self::planted::Fault;
use self::world::World;

type Tally = BTreeMap<String, u64>;

/// Names the seed if the run panics anywhere.
struct Seed(u64, u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "to repeat: OBOL_SIMULATION={}:1:{} cargo test simulation::batch",
                self.0, self.1
            );
        }
    }
}

/// Returns the promises that were broken, and a count of what happened.
fn simulate(seed: u64, purchases: u64, fault: Option<Fault>) -> (Vec<String>, Tally) {
    let run = async move {
        let world = World::new(seed, fault).await;
        while world.state().purchases < purchases {
            world.step().await;
        }
        world.calm().await;
        world.plant_fault().await;
        let observed = world.observe().await;
        let state = world.state();
        (state.model.check(&observed), state.tally.clone())
    };
    // Interleaved work nests on the stack.
    let thread = std::thread::Builder::new().stack_size(256 << 20).spawn(move || {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(run)
    });
    thread.unwrap().join().unwrap()
}

/// A fault does harm only in some histories, so seeds are tried until one shows it.
fn assert_found(fault: Fault, breach: &str, purchases: u64) {
    let shows_it = |seed| {
        let (breaches, _) = simulate(seed, purchases, Some(fault));
        breaches.iter().any(|found| found.contains(breach))
    };
    assert!((1..=12).any(shows_it), "{fault:?} was never found");
}

#[test]
fn batch() {
    let size = std::env::var("OBOL_SIMULATION").unwrap_or("1:2:800".into());
    let numbers: Vec<u64> = size.split(':').map(|number| number.parse().unwrap()).collect();
    let [first, seeds, purchases] = numbers[..] else { panic!("write FIRST_SEED:SEEDS:PURCHASES") };
    let mut total = Tally::new();
    for seed in first..first + seeds {
        let _seed = Seed(seed, purchases);
        let (breaches, tally) = simulate(seed, purchases, None);
        assert!(breaches.is_empty(), "seed {seed} broke promises: {breaches:#?}");
        tally.into_iter().for_each(|(event, count)| *total.entry(event).or_default() += count);
    }
    println!("{total:#?}");
    let kinds = |prefix: &str| total.keys().filter(|event| event.starts_with(prefix)).count();
    if seeds * purchases >= 1600 {
        assert_eq!(
            [kinds("message "), kinds("trick "), kinds("outcome ")],
            [13, actors::TRICKS.len(), 7]
        );
        for event in [
            "restart bank",
            "restart shop",
            "restart alice",
            "late order",
            "racing cancel",
            "false dispute",
            "true dispute",
            "wild clock",
            "errand claimed",
            "errand found by its key",
            "look at a price",
        ] {
            assert!(
                total.keys().any(|seen| seen.starts_with(event)),
                "the batch never had a {event}"
            );
        }
    }
}

#[test]
fn a_seed_gives_one_history() {
    assert_eq!(simulate(7, 120, None), simulate(7, 120, None));
}

#[test]
fn the_checker_finds_each_planted_fault() {
    for (fault, breach) in [
        (Fault::BankMintsMoney, "1: alice holds"),
        (Fault::WalletExceedsApproval, "was approved"),
        (Fault::WalletForgetsWhatSheOwns, "times, not 1"),
        (Fault::WalletLosesKey, "was charged and cannot be read"),
        (Fault::BankLosesCommit, "can be read and was not charged"),
        (Fault::BankLosesCommit, "was acknowledged, and is lost"),
        (Fault::WalletShowsEverything, "5: the merchant learnt"),
    ] {
        assert_found(fault, breach, 60);
    }
}

#[test]
fn the_checker_finds_a_request_that_is_paid_twice() {
    for (fault, breach) in [
        (Fault::WalletForgetsUncollected, "was paid twice without a key"),
        (Fault::WalletIgnoresKeys, "was paid twice with a key"),
    ] {
        assert_found(fault, breach, 400);
    }
}
