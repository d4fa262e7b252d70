use super::header::{Frame, Header};
use super::*;
use crate::wire::hex;
use crate::write_options::Notes;
use crate::{Error, ErrorKind};
use std::io::Read;

const STAMP: Stamp = Stamp { written: 0x0102_0304_0506_0708, deadline: i64::MAX, notes: Notes::NONE };

fn write(bytes: &[u8], compress: bool, threads: usize) -> Vec<u8> {
    EntryWriter::new(Vec::new(), STAMP, Packing { compress, threads }).write_whole(bytes).unwrap()
}

fn read(file: &[u8], threads: usize) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    EntryReader::new(file, file.len() as u64, threads).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Runs of noise and of text, so that stored and deflated blocks both occur.
fn sample(rng: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    for run in bytes.chunks_mut(BLOCK_LEN + 1000) {
        rng.fill(run);
        if rng.bool() {
            run.iter_mut().for_each(|byte| *byte = b'a' + *byte % 4);
        }
    }
    bytes
}

#[test]
fn round_trips_at_every_boundary_and_is_plain_gzip() {
    let mut rng = fastrand::Rng::with_seed(1);
    let edges = [1, 512, 1024, 0xffff, 2 * 0xffff, BLOCK_LEN, 2 * BLOCK_LEN, 9 * BLOCK_LEN];
    for len in edges.into_iter().flat_map(|edge| [edge - 1, edge, edge + 1]) {
        let bytes = sample(&mut rng, len);
        let file = write(&bytes, rng.u8(..4) > 0, rng.usize(1..4));
        assert!(read(&file, rng.usize(1..4)).unwrap() == bytes, "length {len}");
        assert_eq!(peek_stamp(&file).unwrap().unwrap(), STAMP);
        let mut by_gzip = Vec::new();
        flate2::read::MultiGzDecoder::new(&file[..]).read_to_end(&mut by_gzip).unwrap();
        assert!(by_gzip == bytes, "length {len}");
    }
}

#[test]
fn the_bytes_of_version_1_are_pinned() {
    assert_eq!(
        hex(&write(b"abc", true, 1)),
        "1f8b08040000000000ff1a0063521600010807060504030201ffffffffffffff7f00de3c763d010300fcff616263c241243503000000"
    );
    let frame = Frame { last: true, packed_len: 0x1122, packed_crc: Some(0xaabb_ccdd) };
    assert_eq!(
        hex(&Header { stamp: STAMP, frame: Some(frame) }.encode(3)),
        "1f8b08040000000000ff240063522000010807060504030201ffffffffffffff7f01012211000001ddccbbaaf02559ac"
    );
}

#[test]
fn notes_make_an_entry_of_version_2() {
    let stamp = Stamp { notes: Notes { is_async: true, ..Notes::NONE }, ..STAMP };
    let file = EntryWriter::new(Vec::new(), stamp, Packing { compress: true, threads: 1 })
        .write_whole(b"abc")
        .unwrap();
    assert_eq!(hex(&file[10..36]), "1c0063521800020807060504030201ffffffffffffff7f000100");
    assert_eq!((peek_stamp(&file).unwrap().unwrap(), read(&file, 1).unwrap()), (stamp, b"abc".to_vec()));
}

#[test]
fn every_flipped_bit_and_every_cut_is_damage() {
    for (bytes, compress) in [(vec![7; 40], true), (b"cachers ".repeat(100), true), (vec![7; 600], false)] {
        let file = write(&bytes, compress, 1);
        for bit in 0..file.len() * 8 {
            let mut flipped = file.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(peek_stamp(&flipped).is_some(), "bit {bit} disguises the file");
            assert_eq!(read(&flipped, 1).unwrap_err().kind, ErrorKind::Damaged, "bit {bit}");
        }
        for len in 0..file.len() {
            assert_eq!(read(&file[..len], 1).unwrap_err().kind, ErrorKind::Damaged, "length {len}");
        }
    }
}

#[test]
fn an_overwritten_field_does_not_leave_a_plain_gzip_file() {
    let mut file = write(b"abc", true, 1);
    file[12..38].fill(0);
    assert_eq!(peek_stamp(&file).unwrap().unwrap_err().kind, ErrorKind::Damaged);
}

#[test]
fn whole_blocks_cannot_be_dropped_swapped_or_added() {
    let file = write(&sample(&mut fastrand::Rng::with_seed(2), 3 * BLOCK_LEN), false, 2);
    let members: Vec<_> = file.chunks(file.len() / 3).collect();
    let joined =
        |order: &[usize]| order.iter().flat_map(|&index| members[index]).copied().collect::<Vec<_>>();
    assert!(read(&joined(&[0, 1, 2]), 2).is_ok());
    for order in [&[0, 1][..], &[0, 2], &[1, 0, 2], &[0, 1, 1, 2], &[0, 1, 2, 2]] {
        assert!(read(&joined(order), 2).is_err(), "{order:?}");
    }
}

#[test]
fn random_damage_never_gives_other_bytes() {
    for seed in 0..400 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let len = if seed % 20 == 0 { 3 * BLOCK_LEN } else { rng.usize(..5000) };
        let original = write(&sample(&mut rng, len), rng.bool(), 2);
        let mut file = original.clone();
        let start = rng.usize(..file.len());
        let end = file.len().min(start + rng.usize(..64));
        let noise: Vec<u8> = (0..rng.usize(..64)).map(|_| rng.u8(..)).collect();
        file.splice(start..end, noise);
        assert_eq!(read(&file, 2).is_ok(), file == original, "seed {seed}");
    }
}

#[test]
fn a_length_with_a_good_checksum_is_still_not_trusted() {
    let frame = Frame { last: true, packed_len: u32::MAX, packed_crc: None };
    let file = Header { stamp: STAMP, frame: Some(frame) }.encode(0);
    let error = Error::from(EntryReader::new(&file[..], u64::MAX, 1).read(&mut [0]).unwrap_err());
    assert_eq!(error.message, "a block is too long");
}

#[test]
fn a_later_version_is_not_mistaken_for_damage() {
    let mut header = Header { stamp: STAMP, frame: None }.encode(0);
    header.truncate(header.len() - 4);
    header[16] = 3;
    header.extend(libdeflater::crc32(&[&header[..], &[0; 8]].concat()).to_le_bytes());
    assert_eq!(peek_stamp(&header).unwrap().unwrap_err().kind, ErrorKind::Unsupported);
}
