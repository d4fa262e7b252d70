//! Any bytes as a mapped file, and any change to a good one. Nothing that was changed may pass.
#![no_main]

use cachers_core::Result;
use cachers_core::entry::{EntryReader, Packing, Stamp};
use cachers_core::mapped::{Contents, MappedWriter, ReadAt, verify};
use cachers_core::write_options::Notes;
use std::io::Read;
use std::sync::Arc;

/// The body and the outline.
fn read(file: Vec<u8>) -> Result<(Vec<u8>, Vec<u8>)> {
    let contents = Contents::read(file.len() as u64, |offset, bytes| file.fill(offset, bytes))?;
    let file = Arc::new(file);
    verify(&file, &contents, 1, || Ok(()))?;
    let (packed, mut outline) =
        (&file[contents.outline.start as usize..contents.outline.end as usize], Vec::new());
    EntryReader::new(packed, packed.len() as u64, 1).take(1 << 20).read_to_end(&mut outline)?;
    for place in outline.chunks_exact(16) {
        let [offset, count] = [0, 8].map(|at| u64::from_le_bytes(place[at..at + 8].try_into().unwrap()));
        assert!(contents.locate(offset, count, 8).is_none_or(|bytes| bytes.end <= contents.body_len));
    }
    Ok((file[..contents.body_len as usize].to_vec(), outline))
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = read(input.to_vec());

    let Some((&[low, high, change], bytes)) = input.split_first_chunk() else { return };
    let mut file = Vec::new();
    let stamp = Stamp { written: 1, deadline: 2, notes: Notes::NONE };
    let mut writer = MappedWriter::new(&mut file, stamp, || Ok(())).unwrap();
    writer.add_vector(bytes).unwrap();
    writer.outline(Packing { compress: true, threads: 1 }).write_whole(bytes).unwrap();
    writer.finish().unwrap();
    let (body, outline) = read(file.clone()).unwrap();
    assert!(body.ends_with(bytes) && outline == bytes);

    let at = usize::from(u16::from_le_bytes([low, high])) % file.len();
    file[at] ^= change.max(1);
    assert!(read(file).is_err());
});
