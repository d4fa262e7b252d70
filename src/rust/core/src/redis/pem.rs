//! Reads PEM text as people save it: indented, quoted, on one line, or with `\n` spelt out.
//!
//! No message made here quotes the text, which may be a key.

use data_encoding::BASE64_NOPAD;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use x509_cert::der::{Decode, Header, Reader, SliceReader, Tag};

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

/// Each is a DER sequence, and its first element tells which.
fn binary_format(bytes: &[u8]) -> Option<&'static str> {
    let mut reader = SliceReader::new(bytes).ok()?;
    Header::decode(&mut reader).ok().filter(|header| header.tag == Tag::Sequence)?;
    Some(match reader.read_slice(3_u8.into()).ok()? {
        [6, ..] => "PKCS#7. Convert it with `openssl pkcs7 -inform DER -print_certs`",
        [2, 1, 3] => "PKCS#12. Convert it with `openssl pkcs12 -nodes`",
        [2, ..] => "DER. Convert it with `openssl pkey -inform DER`",
        _ => "DER. Convert it with `openssl x509 -inform DER`",
    })
}

fn blocks_in(pem: &[u8]) -> Result<Vec<Block>, Cause> {
    // Windows editors add a byte-order mark, or save as UTF-16. PEM itself is ASCII.
    let text: String =
        pem.iter().filter(|byte| (1..128).contains(*byte)).map(|&byte| char::from(byte)).collect();
    let text = text.replace("\\r", " ").replace("\\n", " ");
    if let Some(format) = binary_format(pem).filter(|_| !text.contains(BEGIN)) {
        return Err(format!("it must be PEM text, but it is {format}"));
    }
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
    fn der(&self) -> Option<Vec<u8>> {
        let is_noise =
            |letter: char| letter.is_whitespace() || matches!(letter, '"' | '\'' | ',' | '\\' | '=');
        BASE64_NOPAD.decode(self.body.replace(is_noise, "").as_bytes()).ok()
    }

    fn is_key(&self) -> bool {
        self.label.ends_with("PRIVATE KEY")
    }

    fn key(&self) -> Option<PrivateKeyDer<'static>> {
        let der = self.der().filter(|der| len_of_first(der) == Some(der.len()))?;
        match self.label.as_str() {
            "PRIVATE KEY" => Some(PrivateKeyDer::Pkcs8(der.into())),
            "RSA PRIVATE KEY" => Some(PrivateKeyDer::Pkcs1(der.into())),
            "EC PRIVATE KEY" => Some(PrivateKeyDer::Sec1(der.into())),
            _ => None,
        }
    }

    fn certificate(&self) -> Option<CertificateDer<'static>> {
        let der = self.der()?;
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
    let blocks = blocks_in(pem)?;
    for block in &blocks {
        if CERTIFICATE_LABELS.contains(&block.label.as_str()) {
            certificates.push(block.certificate().ok_or_else(|| damaged(block.number))?);
        } else if matches!(block.label.as_str(), "PKCS7" | "CMS") {
            return Err("it holds PKCS#7. Convert it with `openssl pkcs7 -print_certs`".into());
        }
    }
    match (certificates.is_empty(), blocks.iter().any(Block::is_key)) {
        (false, _) => Ok(certificates),
        (true, false) => Err("it holds no certificate".into()),
        (true, true) => Err("it holds a private key, and no certificate. Two files may be swapped".into()),
    }
}

pub fn key_in(pem: &[u8]) -> Result<PrivateKeyDer<'static>, Cause> {
    let block = blocks_in(pem)?.into_iter().find(Block::is_key).ok_or("it holds no private key")?;
    if block.label.starts_with("ENCRYPTED") || block.body.contains("Proc-Type") {
        return Err("the key is encrypted. Take its passphrase off with `openssl pkey`".into());
    }
    if block.label.starts_with("OPENSSH") {
        return Err("it is a key for SSH, and not for TLS".into());
    }
    block.key().ok_or_else(|| damaged(block.number))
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
