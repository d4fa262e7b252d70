//! Files in the mapped format, as a system that copies from them needs them too.

use super::place::*;
use crate::disk::{Disk, MappedFile};
use crate::entry::Packing;
use crate::key::key;
use crate::limits::Limits;
use crate::mapped::{MappedWriter, ReadAt};
use crate::write_options::WriteOptions;
use crate::{Condition, Error};
use std::io::Read;

const VECTOR_LEN: usize = 5 << 20;

fn set_mapped(disk: &Disk, byte: u8) {
    let stored = disk.write(key("a"), WriteOptions::PLAIN, Condition::Always, |file, stamp| {
        let mut writer = MappedWriter::new(file, stamp, || Ok(()))?;
        writer.add_vector(&vec![byte; VECTOR_LEN])?;
        writer.outline(Packing { compress: true, threads: 1 }).write_whole(&[byte])?;
        Ok::<_, Error>(writer.finish())
    });
    assert!(stored.unwrap());
}

fn open(disk: &Disk) -> MappedFile {
    disk.open_mapped(&disk.find(key("a")).unwrap().unwrap(), 2).unwrap()
}

#[test]
fn each_write_is_verified_once_and_can_be_read_after_it_is_gone() {
    let place = Place::new();
    let disk = place.open(Limits::NONE, 1);
    let files = [1, 2].map(|byte| {
        set_mapped(&disk, byte);
        [open(&disk), open(&disk)]
    });
    disk.remove(key("a")).unwrap();
    for (byte, [first, second]) in (1..).zip(files) {
        assert_eq!((first.is_new, second.is_new), (true, false));
        assert!(!(cfg!(windows) && second.is_safe_to_map()));
        let (mut outline, mut last) = (Vec::new(), [0]);
        second.outline(1).read_to_end(&mut outline).unwrap();
        second.file.fill(second.contents.body_len - 1, &mut last).unwrap();
        assert_eq!((outline, last), (vec![byte], [byte]));
    }
}
