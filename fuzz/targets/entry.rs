//! Any bytes as an entry, and a real entry with any damage.
#![no_main]

use cachers_core::entry::{EntryReader, EntryWriter, Packing, Stamp, peek_stamp};
use cachers_core::write_options::Notes;
use std::io::Read;

fn read(file: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    EntryReader::new(file, file.len() as u64, 1).read_to_end(&mut bytes).ok().map(|_| bytes)
}

/// Makes the first member's checksums right, which no fuzzer would manage, so that the lengths
/// and the deflate stream behind them get tested.
fn with_good_checksums(mut file: Vec<u8>) -> Option<Vec<u8>> {
    let end = 12 + usize::from(u16::from_le_bytes([*file.get(14)?, *file.get(15)?]));
    file.get(..end + 4)?;
    if end == 44 {
        let packed = crc32fast::hash(file.get(48..file.len() - 8)?);
        file[40..44].copy_from_slice(&packed.to_le_bytes());
    }
    let header = crc32fast::hash(&[&file[..end], &[0; 8]].concat());
    file[end..end + 4].copy_from_slice(&header.to_le_bytes());
    Some(file)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    peek_stamp(input);
    read(input);
    with_good_checksums(input.to_vec()).and_then(|file| read(&file));

    let Some((&[low, high, flips, options], value)) = input.split_first_chunk() else { return };
    // Now and then, long enough for several blocks.
    let value = value.repeat(if options == 0xff { 150 } else { 1 });
    let packing = Packing { compress: options & 1 == 1, threads: 1 };
    let writer = EntryWriter::new(
        Vec::new(),
        Stamp {
            written: 1,
            deadline: 2,
            notes: Notes {
                is_async: options & 2 == 2,
                stale: (options & 4).into(),
                owner: (options & 8).into(),
                ..Notes::NONE
            },
        },
        packing,
    );
    let mut file = writer.write_whole(&value).unwrap();
    let at = usize::from(u16::from_le_bytes([low, high])) % file.len();
    file[at] ^= flips;
    assert_eq!(read(&file), (flips == 0).then_some(value));
});
