use super::contents::{ALIGNMENT, CHUNK_LEN};
use super::*;
use crate::entry::{EntryReader, Packing, Stamp};
use crate::wire::hex;
use crate::write_options::Notes;
use crate::{ErrorKind, Result};
use std::io::Read;
use std::sync::Arc;

const STAMP: Stamp = Stamp { written: 5, deadline: 9, notes: Notes::NONE };

/// The outline is the offset and the length of each vector.
fn write(vectors: &[Vec<u8>], stamp: Stamp) -> Vec<u8> {
    let mut file = Vec::new();
    let mut writer = MappedWriter::new(&mut file, stamp, || Ok(())).unwrap();
    let places = vectors.iter().flat_map(|vector| [writer.add_vector(vector).unwrap(), vector.len() as u64]);
    let outline: Vec<u8> = places.flat_map(u64::to_le_bytes).collect();
    writer.outline(Packing { compress: true, threads: 1 }).write_whole(&outline).unwrap();
    writer.finish().unwrap();
    file
}

fn contents_of(file: &Vec<u8>) -> Result<Contents> {
    Contents::read(file.len() as u64, |offset, bytes| file.fill(offset, bytes))
}

fn read(file: Vec<u8>, threads: usize) -> Result<Vec<Vec<u8>>> {
    let (contents, file) = (contents_of(&file)?, Arc::new(file));
    verify(&file, &contents, threads, || Ok(()))?;
    let part = |range: std::ops::Range<u64>| &file[range.start as usize..range.end as usize];
    let (packed, mut outline) = (part(contents.outline.clone()), Vec::new());
    EntryReader::new(packed, packed.len() as u64, 1).read_to_end(&mut outline)?;
    let numbers: Vec<_> =
        outline.chunks(8).map(|bytes| u64::from_le_bytes(bytes.try_into().unwrap())).collect();
    Ok(numbers
        .chunks(2)
        .map(|place| part(contents.locate(place[0], place[1], 1).unwrap()).to_vec())
        .collect())
}

#[test]
fn the_bytes_of_version_2_are_pinned() {
    assert_eq!(
        hex(&write(&[vec![1, 2, 3]], STAMP)),
        "89636163686552731f8b08040000000000ff1a0063521600010500000000000000090000000000000000d3048ebf0000000000000000000000000000000000000102031f8b08040000000000ff1a0063521600010500000000000000090000000000000000d3048ebf011000efff400000000000000003000000000000004cba4a4c10000000affb67544300000000000000ba325e4b"
    );
}

#[test]
fn vectors_come_back_and_any_damage_is_found() {
    let mut noise = vec![0; 6 * CHUNK_LEN as usize];
    fastrand::Rng::with_seed(0).fill(&mut noise);
    for seed in 0..40 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let lens = [1, 63, 64, 70_000, CHUNK_LEN - ALIGNMENT, CHUNK_LEN, 5 * CHUNK_LEN + 1];
        let vectors: Vec<_> = (0..rng.u8(..4))
            .map(|_| noise[rng.usize(..999)..][..rng.choice(lens).unwrap() as usize].to_vec())
            .collect();
        let file = write(&vectors, Stamp { notes: Notes { cost: rng.i64(0..2), ..Notes::NONE }, ..STAMP });
        assert!(read(file.clone(), rng.usize(1..4)).unwrap() == vectors, "seed {seed}");

        let mut damaged = file.clone();
        let at = rng.usize(..file.len());
        match rng.u8(..4) {
            0 => damaged.truncate(at),
            1 => damaged.insert(at, rng.u8(..)),
            _ => damaged[at] ^= rng.u8(1..),
        }
        assert_eq!(read(damaged, 2).err().map(|error| error.kind), Some(ErrorKind::Damaged), "seed {seed}");
    }
}

#[test]
fn every_bit_and_every_length_counts() {
    let file = write(&[vec![7; 70], vec![8; 3]], STAMP);
    for bit in 0..file.len() * 8 {
        let mut damaged = file.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(read(damaged, 1).is_err() && read(file[..bit / 8].to_vec(), 1).is_err(), "bit {bit}");
    }
}

#[test]
fn parts_of_two_writes_do_not_make_a_file() {
    let [one, other] = [1, 2].map(|n| write(&[vec![n; 100]], Stamp { written: n.into(), ..STAMP }));
    let outline = contents_of(&one).unwrap().outline;
    let outline = outline.start as usize..outline.end as usize;
    let mut mixed = one.clone();
    mixed[outline.clone()].copy_from_slice(&other[outline]);
    assert!(read(mixed, 1).is_err());
}

#[test]
fn an_outline_can_name_only_aligned_bytes_of_the_body() {
    let contents = contents_of(&write(&[vec![0; 128]], STAMP)).unwrap();
    assert_eq!(contents.locate(64, 16, 8), Some(64..192));
    for (offset, count) in [(64, 17), (72, 1), (64, 0), (192, 1), (64, 1 << 61), (u64::MAX - 63, 8)] {
        assert_eq!(contents.locate(offset, count, 8), None, "{offset} and {count}");
    }
}
