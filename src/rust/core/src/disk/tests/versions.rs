//! What a layer above the directory is told of it.

use super::place::*;
use crate::clock::{Clock, NEVER, SECOND};
use crate::disk::{Disk, sys};
use crate::key::key;
use crate::limits::Limits;
use crate::version::Sighting;

#[test]
fn a_write_has_one_version_for_its_writer_and_its_readers_however_it_is_used() {
    let writes: [fn(&Disk); 2] = [|disk| set(disk, "a"), |disk| set_custom(disk, "a", "same", NEVER)];
    for write in writes {
        let place = Place::new();
        let [writer, reader] =
            [(); 2].map(|()| place.open(Limits { max_age: 9 * SECOND, ..Limits::NONE }, 1));
        let versions = [(); 2].map(|()| {
            let version = writer.tally().with_receipts(|| write(&writer)).1["a"];
            place.clock.shift(SECOND);
            assert!(hit(&reader, "a"));
            assert_eq!(reader.sight(key("a"), true).unwrap(), Sighting::Original(version));
            assert_eq!(reader.find(key("a")).unwrap().unwrap().notes(key("a")).source, Some(version));
            version
        });
        assert_ne!(versions[0], versions[1]);
        place.clock.shift(9 * SECOND);
        assert_eq!(reader.sight(key("a"), true).unwrap(), Sighting::Absent);
    }
}

#[test]
fn the_epoch_ends_with_every_change_also_across_rewrites_of_the_journal() {
    let place = Place::new();
    let [writer, watcher] = [(); 2].map(|()| place.open(Limits::NONE, 1));
    let (name, now) = ("a".repeat(80), place.clock.now());
    set(&writer, &name);
    if !(sys::CAN_WATCH_OPEN_FILES && watcher.layout.mount().is_local) {
        return assert_eq!(watcher.epoch(now), None);
    }
    for step in 0..900 {
        let before = watcher.epoch(now);
        hit(&writer, &name);
        assert!(before.is_some() && watcher.epoch(now) == before, "step {step}");
        match step % 4 {
            0 => writer.remove(key(&name)).unwrap(),
            2 => drop(writer.reset().unwrap()),
            _ => set(&writer, &name),
        }
        assert_ne!(watcher.epoch(now), before, "step {step}");
    }
}
