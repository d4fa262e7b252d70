//! A directory that other machines use too.

use super::place::*;
use crate::clock::NEVER;
use crate::disk::Disk;
use crate::disk::mount::Mount;
use crate::key::key;
use crate::limits::Limits;
use crate::{Condition, Error};
use filetime::FileTime;
use std::fs;

fn on_machine(place: &Place, id: u32) -> Disk {
    let disk = place.open(Limits::NONE, 1);
    disk.layout.known_mount.set(Some(Mount { is_local: false, id }));
    disk
}

#[test]
fn another_machines_staged_files_stay_for_a_day_though_their_lock_is_free() {
    let place = Place::new();
    let [here, there] = [1, 2].map(|id| on_machine(&place, id));
    let guard = there.layout.new_staging();
    let files =
        [there.layout.beside_guard(&guard), guard, there.layout.beside_guard(&there.layout.new_staging())];
    files.iter().for_each(|path| fs::write(path, "x").unwrap());
    here.reset().unwrap();
    assert!(files.iter().all(|path| path.exists()));
    let long_ago = FileTime::from_unix_time(FileTime::now().unix_seconds() - 25 * 60 * 60, 0);
    files.iter().for_each(|path| filetime::set_file_mtime(path, long_ago).unwrap());
    here.prune().unwrap();
    assert!(!files.iter().any(|path| path.exists()));
}

#[test]
fn what_looks_damaged_from_one_machine_is_not_removed() {
    for at in [20, 60] {
        let place = Place::new();
        let disk = on_machine(&place, 1);
        write(&disk, "a", &[7; 100], NEVER, Condition::Always).unwrap();
        let mut bytes = fs::read(disk.layout.entry(key("a"))).unwrap();
        bytes[at] ^= 1;
        fs::write(disk.layout.entry(key("a")), bytes).unwrap();
        let (found, error) = (disk.find(key("a")).unwrap().unwrap(), Error::damaged("it seems so"));
        assert!(found.may_be_misread(&error));
        disk.note_failure(key("a"), &found, error).and_then(|()| disk.prune()).unwrap();
        assert_eq!(place.names(), ["a"]);
        assert!(disk.reset().unwrap().is_empty());
    }
}

#[test]
fn a_file_is_known_by_its_bytes_where_numbers_are_reused() {
    let place = Place::new();
    let disk = on_machine(&place, 1);
    ["a", "b"].iter().for_each(|name| set(&disk, name));
    let found = disk.find(key("a")).unwrap().unwrap();
    fs::write(disk.layout.entry(key("a")), fs::read(disk.layout.entry(key("b"))).unwrap()).unwrap();
    assert!(!disk.remove_found(key("a"), &found).unwrap());
    assert!(disk.remove_found(key("a"), &disk.find(key("a")).unwrap().unwrap()).unwrap());
}
