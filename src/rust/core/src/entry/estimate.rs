//! A guess at how hard to deflate a block, at a small part of the cost of trying.

use libdeflater::{CompressionLvl, Compressor};

/// Deflate has to save about this share of a block to be worth its time.
const WORTHWHILE_SAVING: f64 = 0.12;
const SAMPLES: usize = 8;
const SAMPLE_LEN: usize = 2048;
const TRIAL_LEN: usize = 16 << 10;

const FASTEST: i32 = 1;
const CAREFUL: i32 = 2;
const THOROUGH: i32 = 5;

/// `None` if the block is best stored.
pub fn compressor_for(block: &[u8]) -> Option<Compressor> {
    deflate_pays(block).then(|| compressor(level_for(block)))
}

fn compressor(level: i32) -> Compressor {
    Compressor::new(CompressionLvl::new(level).expect("a level that libdeflate has"))
}

/// The fastest level comes close to gzip, except on very redundant data such as factors and
/// repeated strings. There a trial shows what more effort would gain. The thresholds keep files
/// within 1.3 times gzip's on the kinds of value in the tests and the benchmark.
fn level_for(block: &[u8]) -> i32 {
    if block.len() < 8 * TRIAL_LEN {
        return FASTEST;
    }
    let trial = &block[block.len() / 2..][..TRIAL_LEN];
    let mut out = [0; TRIAL_LEN];
    let mut share = |level| {
        compressor(level).deflate_compress(trial, &mut out).unwrap_or(TRIAL_LEN) as f64 / TRIAL_LEN as f64
    };
    match share(FASTEST) {
        0.22.. => FASTEST,
        // Nearly all matches, which even the thorough level finds quickly.
        ..0.025 => THOROUGH,
        fastest => match share(THOROUGH) / fastest {
            0.92.. => FASTEST,
            0.82.. => CAREFUL,
            _ => THOROUGH,
        },
    }
}

fn deflate_pays(block: &[u8]) -> bool {
    // Too small for the statistics to mean anything, and cheap to try.
    if block.len() < SAMPLES * SAMPLE_LEN {
        return true;
    }
    let by_coding = 1.0 - bits_per_byte(block) / 8.0;
    by_coding > WORTHWHILE_SAVING || by_coding + repeated_share(block) > WORTHWHILE_SAVING
}

/// The entropy of single bytes, averaged over samples from all parts of the block.
fn bits_per_byte(block: &[u8]) -> f64 {
    let entropy = |part: &[u8]| {
        let mut counts = [0_u16; 256];
        part[..SAMPLE_LEN].iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        let shares =
            counts.into_iter().filter(|&count| count > 0).map(|count| f32::from(count) / SAMPLE_LEN as f32);
        f64::from(shares.map(|share| -share * share.log2()).sum::<f32>())
    };
    block.chunks_exact(block.len() / SAMPLES).map(entropy).sum::<f64>() / SAMPLES as f64
}

/// The share of 8-byte words that came before. Random numbers drawn from a small pool look like
/// noise byte by byte, yet deflate well.
fn repeated_share(block: &[u8]) -> f64 {
    let mut seen = vec![0_u16; 1 << 15];
    let mut repeats = 0_usize;
    for word in block.chunks_exact(8) {
        let word = u64::from_le_bytes(word.try_into().expect("chunks are 8 bytes"));
        let hash = word.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let (place, mark) = ((hash >> 49) as usize, (hash >> 32) as u16);
        repeats += usize::from(std::mem::replace(&mut seen[place], mark) == mark);
    }
    repeats as f64 / (block.len() / 8) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tells_noise_from_data_that_deflates() {
        let mut noise = vec![0; 400_000];
        fastrand::Rng::with_seed(1).fill(&mut noise);
        assert!(!deflate_pays(&noise));
        assert!(deflate_pays(&noise.iter().map(|byte| byte % 32).collect::<Vec<_>>()));
        assert!(deflate_pays(&noise[..24_000].repeat(16)), "repeats that no sample spans");
        assert!(deflate_pays(&noise[..9_001].repeat(50)), "repeats off the word grid");
        noise[250_000..].fill(0);
        assert!(deflate_pays(&noise), "a block that changes character");
    }
}
