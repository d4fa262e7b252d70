//! Reads PEM text as people save it: indented, quoted, on one line, or with `\n` spelt out.
//!
//! No message made here quotes the text, which may be a key.

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use x509_cert::der::{Decode, Header, Reader, SliceReader};

/// Completes "Can't use the file: ...".
pub type Cause = String;

const BEGIN: &str = "-----BEGIN ";
const END: &str = "-----END ";
const DASHES: &str = "-----";
const CERTIFICATE_LABELS: [&str; 3] = ["CERTIFICATE", "TRUSTED CERTIFICATE", "X509 CERTIFICATE"];

struct Block {
    /// Counted from 1.
    number: usize,
    label: String,
    body: String,
}

fn damaged(number: usize) -> Cause {
    format!("its block number {number} is damaged or cut short")
}

fn blocks_in(pem: &[u8]) -> Result<Vec<Block>, Cause> {
    let text = String::from_utf8_lossy(pem).replace("\\r", " ").replace("\\n", " ");
    let mut pieces = text.split(BEGIN);
    if pieces.next().is_some_and(|before| before.contains(END)) {
        return Err(damaged(1));
    }
    let block = |(piece, number): (&str, usize)| {
        let (label, rest) = piece.split_once(DASHES).ok_or_else(|| damaged(number))?;
        let (body, after) = rest.split_once(END).ok_or_else(|| damaged(number))?;
        if after.contains(END) {
            return Err(damaged(number + 1));
        }
        Ok(Block { number, label: label.trim().to_owned(), body: body.to_owned() })
    };
    pieces.zip(1..).map(block).collect()
}

impl Block {
    /// The text in its one plain form, under this label.
    fn tidy(&self, label: &str) -> String {
        let is_noise = |letter: char| letter.is_whitespace() || matches!(letter, '"' | '\'' | ',' | '\\');
        format!("{BEGIN}{label}{DASHES}\n{}\n{END}{label}{DASHES}\n", self.body.replace(is_noise, ""))
    }

    fn certificate(&self) -> Option<CertificateDer<'static>> {
        let der = CertificateDer::from_pem_slice(self.tidy("CERTIFICATE").as_bytes()).ok()?;
        let len = len_of_first(&der)?;
        // OpenSSL puts its own settings behind a trusted one.
        let is_whole = len == der.len() || (len < der.len() && self.label.starts_with("TRUSTED"));
        is_whole.then(|| der[..len].to_vec().into())
    }
}

/// The length that the first DER element claims.
fn len_of_first(der: &[u8]) -> Option<usize> {
    let mut reader = SliceReader::new(der).ok()?;
    let header = Header::decode(&mut reader).ok()?;
    usize::try_from((reader.position() + header.length).ok()?).ok()
}

pub fn certificates_in(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, Cause> {
    let mut certificates = Vec::new();
    for block in blocks_in(pem)? {
        if CERTIFICATE_LABELS.contains(&block.label.as_str()) {
            certificates.push(block.certificate().ok_or_else(|| damaged(block.number))?);
        } else if matches!(block.label.as_str(), "PKCS7" | "CMS") {
            return Err("it holds PKCS#7. Convert it with `openssl pkcs7 -print_certs`".into());
        }
    }
    if certificates.is_empty() { Err("it holds no certificate".into()) } else { Ok(certificates) }
}

pub fn key_in(pem: &[u8]) -> Result<PrivateKeyDer<'static>, Cause> {
    let is_key = |block: &Block| block.label.ends_with("PRIVATE KEY");
    let block = blocks_in(pem)?.into_iter().find(is_key).ok_or("it holds no private key")?;
    if block.label.starts_with("ENCRYPTED") || block.body.contains("Proc-Type") {
        return Err("the key is encrypted. Take its passphrase off with `openssl pkey`".into());
    }
    if block.label.starts_with("OPENSSH") {
        return Err("it is a key for SSH, and not for TLS".into());
    }
    let key = PrivateKeyDer::from_pem_slice(block.tidy(&block.label).as_bytes()).ok();
    key.filter(|key| len_of_first(key.secret_der()) == Some(key.secret_der().len()))
        .ok_or_else(|| damaged(block.number))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A sequence that holds the number 5.
    const BLOCK: &str = "-----BEGIN CERTIFICATE-----\nMAMC\nAQU=\n-----END CERTIFICATE-----";

    fn count(text: &str) -> Result<usize, Cause> {
        let all = certificates_in(text.as_bytes())?;
        assert!(all.iter().all(|der| **der == [0x30, 3, 2, 1, 5]));
        Ok(all.len())
    }

    #[test]
    fn every_form_with_one_meaning_is_read() {
        for separator in ["\n", "\n    ", "\t\n", "\\n", "\\r\\n", " ", "", "\",\n\""] {
            assert_eq!(count(&format!("ca: \"{}\"", BLOCK.replace('\n', separator))), Ok(1), "{separator:?}");
        }
        assert_eq!(count(&BLOCK.repeat(2)), Ok(2));
        assert_eq!(count(&format!("{BLOCK}\n  {}", BLOCK.replace("CERT", "TRUSTED CERT"))), Ok(2));
    }

    #[test]
    fn a_block_with_a_line_missing_is_named() {
        for line in BLOCK.lines() {
            assert_eq!(
                count(&format!("{BLOCK}\n{}\n{BLOCK}", BLOCK.replace(line, ""))),
                Err(damaged(2)),
                "{line}"
            );
        }
    }
}
