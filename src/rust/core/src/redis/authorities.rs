//! Which of the trusted certificates may vouch for others. webpki checks nothing in a trust anchor.

use rustls::RootCertStore;
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, TrustAnchor, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, OtherError};
use std::ops::RangeInclusive;
use std::sync::Arc;
use x509_cert::der::Decode;
use x509_cert::ext::pkix::{BasicConstraints, KeyUsage};
use x509_cert::{Certificate, Version};

const UNREADABLE: &str = "has fields that we can't read";

/// Why the certificate that a chain leads to cannot vouch for it. It completes "A certificate which ...".
#[derive(Debug)]
pub struct UnfitAuthority(pub &'static str);

impl std::fmt::Display for UnfitAuthority {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.0)
    }
}

impl std::error::Error for UnfitAuthority {}

#[derive(Debug)]
struct Authority {
    anchor: TrustAnchor<'static>,
    /// `None` if they cannot be read.
    powers: Option<Powers>,
}

#[derive(Debug)]
struct Powers {
    may_sign: bool,
    /// In seconds since 1970.
    validity: RangeInclusive<u64>,
    most_intermediates: usize,
}

impl Powers {
    /// The rules are those of `openssl verify` for the top of a chain.
    fn of(der: &CertificateDer<'_>) -> Option<Self> {
        let fields = Certificate::from_der(der).ok()?.tbs_certificate;
        let constraints = fields.get::<BasicConstraints>().ok()?.map(|(_, constraints)| constraints);
        let is_for_signing = fields.get::<KeyUsage>().ok()?.map(|(_, usage)| usage.key_cert_sign());
        let is_old_root = fields.version == Version::V1 && fields.subject == fields.issuer;
        let is_authority = constraints.as_ref().map_or(is_old_root || is_for_signing.is_some(), |it| it.ca);
        let [start, end] = [fields.validity.not_before, fields.validity.not_after];
        Some(Self {
            may_sign: is_authority && is_for_signing != Some(false),
            validity: start.to_unix_duration().as_secs()..=end.to_unix_duration().as_secs(),
            most_intermediates: constraints
                .and_then(|it| it.path_len_constraint)
                .map_or(usize::MAX, usize::from),
        })
    }

    fn flaw(&self, intermediate_count: usize, now: UnixTime) -> Option<&'static str> {
        if !self.may_sign {
            Some("is no authority, and may not sign others")
        } else if !self.validity.contains(&now.as_secs()) {
            Some("has expired, or is not valid yet")
        } else {
            (intermediate_count > self.most_intermediates)
                .then_some("may not have so many authorities below it")
        }
    }
}

impl Authority {
    fn of(der: &CertificateDer<'_>) -> Option<Self> {
        Some(Self { anchor: webpki::anchor_from_trusted_cert(der).ok()?.to_owned(), powers: Powers::of(der) })
    }

    fn flaw(&self, intermediate_count: usize, now: UnixTime) -> Option<&'static str> {
        self.powers.as_ref().map_or(Some(UNREADABLE), |powers| powers.flaw(intermediate_count, now))
    }
}

#[derive(Debug, Default)]
pub struct Authorities {
    pub certificates: Vec<CertificateDer<'static>>,
    all: Vec<Authority>,
}

/// What a server has shown.
pub struct Chain<'a> {
    pub certificate: &'a CertificateDer<'a>,
    pub intermediates: &'a [CertificateDer<'a>],
    pub now: UnixTime,
}

impl Authorities {
    /// A certificate that cannot be parsed vouches for no other.
    pub fn new(certificates: Vec<CertificateDer<'static>>) -> Self {
        Self { all: certificates.iter().filter_map(Authority::of).collect(), certificates }
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn verify(
        &self,
        chain: &Chain<'_>,
        algorithms: &WebPkiSupportedAlgorithms,
    ) -> Result<(), rustls::Error> {
        let Chain { certificate, intermediates, now } = *chain;
        // This finds all that is wrong with the chain itself, in rustls's terms.
        let store = RootCertStore { roots: self.all.iter().map(|it| it.anchor.clone()).collect() };
        let parsed = ParsedCertificate::try_from(certificate)?;
        verify_server_cert_signed_by_trust_anchor(&parsed, &store, intermediates, now, algorithms.all)?;

        let leaf = webpki::EndEntityCert::try_from(certificate).map_err(|_| CertificateError::BadEncoding)?;
        let last_flaw = std::cell::Cell::new(UNREADABLE);
        // A renewed root has the name and the key of the expired one.
        let check = |path: &webpki::VerifiedPath<'_>| {
            let count = path.intermediate_certificates().count();
            let mut flaws =
                self.all.iter().filter(|it| it.anchor == *path.anchor()).map(|it| it.flaw(count, now));
            let is_fit = flaws.any(|flaw| flaw.inspect(|flaw| last_flaw.set(flaw)).is_none());
            if is_fit { Ok(()) } else { Err(webpki::Error::UnknownIssuer) }
        };
        let usage = webpki::KeyUsage::server_auth();
        leaf.verify_for_usage(algorithms.all, &store.roots, intermediates, now, usage, None, Some(&check))
            .map(drop)
            .map_err(|_| {
                CertificateError::Other(OtherError(Arc::new(UnfitAuthority(last_flaw.get())))).into()
            })
    }
}

/// The DER of the public key that a certificate is for.
pub fn public_key_of(der: &CertificateDer<'_>) -> Option<Vec<u8>> {
    use x509_cert::der::Encode;
    Certificate::from_der(der).ok()?.tbs_certificate.subject_public_key_info.to_der().ok()
}
