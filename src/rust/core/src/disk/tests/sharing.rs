//! Many objects in one process.

use super::place::*;
use crate::clock::{SECOND, Time};
use crate::disk::Disk;
use crate::disk::picture::{BUDGET, Budget, Gallery};
use crate::limits::Limits;
use std::rc::Rc;

fn has_index(disk: &Disk) -> bool {
    disk.picture.index.borrow().is_some()
}

fn place_with(count: usize) -> Place {
    let place = Place::new();
    (0..count).for_each(|number| place.write_behind_our_back(&format!("k{number}"), 1));
    place
}

#[test]
fn objects_share_an_index_and_keep_their_own_limits() {
    let (place, gallery) = (Place::new(), Gallery::new(BUDGET));
    let [roomy, tight] = [5, 2].map(|max_n| place.open_in(&gallery, at_most(max_n), 1));
    assert!(Rc::ptr_eq(&roomy.picture, &tight.picture));
    set(&tight, "a");
    ["b", "c", "d"].iter().for_each(|name| set(&roomy, name));
    assert_eq!(place.names(), ["a", "b", "c", "d"]);
    set(&tight, "e");
    assert_eq!(place.names(), ["d", "e"]);

    let hasty = place.open_in(&gallery, Limits { max_age: SECOND, ..Limits::NONE }, 1);
    place.clock.shift(2 * SECOND);
    assert_eq!([&roomy, &hasty].map(|disk| disk.keys().unwrap().len()), [2, 0]);

    let picture = Rc::downgrade(&roomy.picture);
    drop((roomy, tight));
    assert!(picture.upgrade().is_none());
}

#[test]
fn the_indexes_used_longest_ago_go_and_come_back() {
    let places: Vec<_> = (0..5).map(|_| place_with(10)).collect();
    let (one_place, each_place) = ([&places[0]; 5], [0, 1, 2, 3, 4].map(|at| &places[at]));
    for (budget, places) in [
        (Budget { indexes: 2, ..BUDGET }, each_place),
        (Budget { rows: 25, repeated_rows: 0, ..BUDGET }, each_place),
        (Budget { repeated_rows: 25, ..BUDGET }, one_place),
    ] {
        let gallery = Gallery::new(budget);
        let open = |(place, age): (&Place, Time)| {
            place.open_in(&gallery, Limits { max_age: age * SECOND, ..Limits::NONE }, 1)
        };
        let disks: Vec<_> = places.into_iter().zip(100..).map(open).collect();
        for which in [0, 1, 2, 3, 4, 0] {
            assert_eq!(disks[which].keys().unwrap().len(), 10);
        }
        assert_eq!(disks.iter().map(has_index).collect::<Vec<_>>(), [true, false, false, true, true]);
    }
}

#[test]
fn sweeps_reach_their_end_though_their_listings_are_closed_in_turn() {
    let gallery = Gallery::new(Budget { listings: 0, ..BUDGET });
    let places = [place_with(300), place_with(300)];
    let disks = places.each_ref().map(|place| place.open_in(&gallery, Limits::NONE, 1));
    for (disk, place) in disks.iter().zip(&places) {
        set(disk, "churn");
        (0..300).for_each(|number| place.write_behind_our_back(&format!("k{number}"), 2));
        place.clock.shift(SECOND);
    }
    let mut most_open = 0;
    for disk in disks.iter().cycle().take(600) {
        set(disk, "churn");
        let open = disks.iter().filter(|disk| disk.picture.sweep.borrow().listing.is_some());
        most_open = most_open.max(open.count());
    }
    assert_eq!(most_open, 1);
    places.iter().for_each(Place::audit);
}
