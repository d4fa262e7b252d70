//! Any bytes as a file from `saveRDS()`.
#![no_main]

use std::io::{Cursor, copy, sink};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // Stands in for the user, who can interrupt a small file that inflates without end.
    let interrupt = || Err(cachers_core::Error::new(cachers_core::ErrorKind::Interrupted, "enough"));
    if let Ok(mut stream) = cachers_core::foreign::open(Cursor::new(input), interrupt) {
        copy(&mut stream, &mut sink()).expect("a verified file reads to its end");
    }
});
