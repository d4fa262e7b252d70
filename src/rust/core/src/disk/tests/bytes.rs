//! Bytes bring a prune forward.

use super::place::*;
use crate::clock::NEVER;
use crate::limits::Limits;

const LIMITS: Limits = Limits { max_size: 20_000, ..Limits::NONE };

fn bytes_in(place: &Place) -> u64 {
    place.files().values().sum()
}

#[test]
fn no_writer_takes_the_directory_a_tenth_over_however_short_its_life() {
    for (seed, largest) in [(0, 60), (1, 1000), (2, 19_000)] {
        for sets_in_a_life in [1, 7, usize::MAX] {
            let (mut rng, place) = (fastrand::Rng::with_seed(seed), Place::new());
            place.write_behind_our_back(&"a".repeat(32), 19_500);
            let (mut disk, mut most) = (place.open(LIMITS, u64::MAX), 0);
            for number in 1..120 {
                set_custom(&disk, &format!("k{number}"), &"x".repeat(rng.usize(..largest)), NEVER);
                most = most.max(bytes_in(&place));
                if number % sets_in_a_life == 0 {
                    disk = place.open(LIMITS, u64::MAX);
                }
            }
            assert!((20_000..=22_000).contains(&most), "seed {seed}, {sets_in_a_life} sets: {most}");
        }
    }
}

#[test]
fn a_value_over_max_size_is_gone_when_its_write_returns() {
    for (len, expected) in [(20_000, 20_000), (20_001, 0)] {
        let place = Place::new();
        set_custom(&place.open(LIMITS, u64::MAX), "a", &"x".repeat(len), NEVER);
        assert_eq!(bytes_in(&place), expected);
    }
}

#[test]
fn bytes_within_the_limit_bring_no_prune() {
    let place = Place::new();
    let disk = place.open(Limits { max_n: 1, ..LIMITS }, u64::MAX);
    ["a", "b", "c"].iter().for_each(|name| set_custom(&disk, name, &"x".repeat(6000), NEVER));
    assert_eq!(place.names(), ["a", "b", "c"]);
}
