//! Whom to trust, what to show of ourselves, and what to set when that fails.

use super::address::Address;
use super::authorities::{Authorities, Chain, UnfitAuthority, public_key_of};
use super::pem;
use crate::{Error, Result};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{ResolvesClientCert, Resumption, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms, ring};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::CertifiedKey;
use rustls::{AlertDescription, SignatureScheme};
use rustls::{CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct};
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// The contents of PEM files.
#[derive(Default)]
pub struct TlsOptions {
    pub authorities: Option<Vec<u8>>,
    pub certificate: Option<Vec<u8>>,
    pub key: Option<Vec<u8>>,
    pub trusts_anyone: bool,
}

/// A clone shares no lock with its original, so it can go to another thread and outlive a fork.
#[derive(Clone)]
pub struct Tls {
    trust: Trust,
    identity: Option<Arc<CertifiedKey>>,
}

#[derive(Debug, Clone)]
struct Trust {
    anchors: Anchors,
    /// The hosts in the URLs. A cluster's nodes may announce addresses, and have a certificate for these.
    hosts: Vec<ServerName<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug, Clone)]
enum Anchors {
    Anyone,
    /// Empty until the first connection.
    System(Arc<Authorities>),
    Given(Arc<Authorities>),
}

/// Our answer when a server asks for a certificate, on one connection.
#[derive(Debug)]
pub struct Introduction {
    identity: Option<Arc<CertifiedKey>>,
    was_asked_for: AtomicBool,
}

#[allow(deprecated, reason = "the post-quantum provider, aws-lc, is too large for the tarball")]
fn provider() -> crypto::CryptoProvider {
    ring::default_provider()
}

fn unusable(argument: &str, why: impl std::fmt::Display) -> Error {
    Error::invalid(format!("Can't use `{argument}`: {why}."))
}

fn identity(certificates: &[u8], key: &[u8]) -> Result<Arc<CertifiedKey>> {
    /// The object identifier of the curve P-521.
    const P521: [u8; 7] = [6, 5, 0x2b, 0x81, 4, 0, 0x23];
    let mut chain = pem::certificates_in(certificates).map_err(|why| unusable("cert_file", why))?;
    let der = pem::key_in(key).map_err(|why| unusable("key_file", why))?;
    let key = ring::sign::any_supported_type(&der).map_err(|_| {
        let is_p521 = der.secret_der().windows(P521.len()).any(|part| part == P521);
        let what = if is_p521 { "a P-521 key is not supported. It" } else { "it" };
        unusable("key_file", format!("{what} must be RSA of 2048 bits or more, P-256, P-384 or Ed25519"))
    })?;
    // One that we cannot parse is for the server to judge.
    let may_be_ours = |certificate: &CertificateDer<'_>| {
        public_key_of(certificate).zip(key.public_key()).is_none_or(|(theirs, ours)| theirs == *ours)
    };
    let own = chain.iter().position(may_be_ours);
    match own.ok_or_else(|| unusable("key_file", "it is not the key of any certificate in `cert_file`"))? {
        last if last == chain.len() - 1 => chain.reverse(),
        own => chain[..=own].rotate_right(1),
    }
    Ok(Arc::new(CertifiedKey::new(chain, key)))
}

fn name_of(address: &Address) -> Option<ServerName<'static>> {
    ServerName::try_from(address.host()?.to_owned()).ok()
}

impl Tls {
    pub fn new(options: &TlsOptions, seeds: &[Address]) -> Result<Self> {
        let anchors = match &options.authorities {
            _ if options.trusts_anyone => Anchors::Anyone,
            None => Anchors::System(Arc::default()),
            Some(text) => {
                let certificates = pem::certificates_in(text).map_err(|why| unusable("ca_file", why))?;
                if let Some(at) =
                    certificates.iter().position(|it| webpki::anchor_from_trusted_cert(it).is_err())
                {
                    return Err(unusable("ca_file", format!("its certificate number {} is damaged", at + 1)));
                }
                Anchors::Given(Authorities::new(certificates).into())
            }
        };
        let algorithms = provider().signature_verification_algorithms;
        let pems = options.certificate.as_ref().zip(options.key.as_ref());
        Ok(Self {
            trust: Trust { anchors, hosts: seeds.iter().filter_map(name_of).collect(), algorithms },
            identity: pems.map(|(certificate, key)| identity(certificate, key)).transpose()?,
        })
    }

    pub fn start(&mut self, address: &Address) -> io::Result<(ClientConnection, Arc<Introduction>)> {
        if matches!(&self.trust.anchors, Anchors::System(store) if store.is_empty()) {
            let certificates = rustls_native_certs::load_native_certs().certs;
            self.trust.anchors = Anchors::System(Authorities::new(certificates).into());
        }
        let mut trust = self.trust.clone();
        trust.hosts.splice(..0, name_of(address));
        // Proxies pick the certificate by the name that we send, and an address cannot be sent.
        let name = trust.hosts.iter().min_by_key(|name| matches!(name, ServerName::IpAddress(_))).cloned();
        let name = name.ok_or_else(|| io::Error::other("its name cannot be in a certificate"))?;
        let introduction =
            Arc::new(Introduction { identity: self.identity.clone(), was_asked_for: false.into() });
        let mut config = ClientConfig::builder_with_provider(provider().into())
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(trust))
            .with_client_cert_resolver(Arc::clone(&introduction) as _);
        config.resumption = Resumption::disabled();
        Ok((ClientConnection::new(Arc::new(config), name).map_err(io::Error::other)?, introduction))
    }

    /// Completes "Redis at ...", if certificates are why a new connection broke.
    pub fn explain(&self, cause: &io::Error, introduction: &Introduction) -> Option<String> {
        let known = cause.get_ref().and_then(|cause| cause.downcast_ref());
        if let Some(rustls::Error::InvalidCertificate(fault)) = known {
            let (what, remedy) = self.diagnose(fault);
            return Some(format!(
                "has a TLS certificate that {what}. {remedy}, or set `verify = FALSE` to trust any server"
            ));
        }
        // Under TLS 1.3 the verdict comes after the handshake, and may be no more than a hang-up.
        match (introduction.was_asked_for.load(Ordering::Relaxed), &self.identity) {
            (true, None) => {
                Some(format!("wants a client certificate ({cause}). Set `cert_file` and `key_file`"))
            }
            (true, Some(_)) => Some(format!(
                "refused the client certificate ({cause}). Set `cert_file` and `key_file` to one that it trusts"
            )),
            (false, _)
                if known == Some(&rustls::Error::AlertReceived(AlertDescription::HandshakeFailure)) =>
            {
                Some(
                    "shares no cipher or kind of key with us. Its key may be P-521, which is not supported"
                        .to_owned(),
                )
            }
            (false, _) => {
                known.map(|cause| format!("failed the TLS handshake: {cause}. Does that port use TLS?"))
            }
        }
    }

    fn diagnose(&self, fault: &CertificateError) -> (String, &'static str) {
        const SET_AUTHORITY: &str =
            "Set `ca_file` to the authority that signed it, or to the certificate itself";
        if let CertificateError::Other(other) = fault {
            if let Some(UnfitAuthority(flaw)) = other.0.downcast_ref() {
                return (format!("leads to a trusted one which {flaw}"), SET_AUTHORITY);
            }
            if matches!(other.0.downcast_ref(), Some(webpki::Error::UnsupportedCertVersion)) {
                return (
                    "is of version 1".into(),
                    "Issue one with a subjectAltName, which makes it version 3",
                );
            }
        }
        match (fault, &self.trust.anchors) {
            (CertificateError::NotValidForNameContext { presented, .. }, _) if presented.is_empty() => {
                ("names no host".into(), "Set `ca_file` to the certificate itself")
            }
            (CertificateError::NotValidForNameContext { .. }, _) => {
                (format!("is for another host ({fault})"), "Put a name from it in `url`")
            }
            (CertificateError::ExpiredContext { .. } | CertificateError::NotValidYetContext { .. }, _) => {
                (format!("is out of date ({fault})"), "Renew it, check this machine's clock")
            }
            (_, Anchors::System(store)) if store.is_empty() => (
                "can't be checked, as the system lists no authority".into(),
                "Correct SSL_CERT_FILE and SSL_CERT_DIR, set `ca_file`",
            ),
            _ if is_only_unchained(&fault.clone().into()) => ("is not trusted".into(), SET_AUTHORITY),
            _ => (format!("can't be verified ({fault})"), "Replace it"),
        }
    }
}

impl ResolvesClientCert for Introduction {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.was_asked_for.store(true, Ordering::Relaxed);
        self.identity.clone()
    }

    fn has_certs(&self) -> bool {
        self.identity.is_some()
    }
}

type Verdict<T> = std::result::Result<T, rustls::Error>;

/// Whether a chain failed only for who signed it, or for being an authority's own certificate, as
/// `openssl req -x509` makes them. webpki checks the dates before either.
fn is_only_unchained(error: &rustls::Error) -> bool {
    match error {
        rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer) => true,
        rustls::Error::InvalidCertificate(CertificateError::Other(other)) => {
            other.0.is::<UnfitAuthority>()
                || matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
        }
        _ => false,
    }
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        let (Anchors::System(trusted) | Anchors::Given(trusted)) = &self.anchors else {
            return Ok(ServerCertVerified::assertion());
        };
        let is_listed = trusted.certificates.iter().any(|one| one == certificate);
        let is_pinned = is_listed && matches!(self.anchors, Anchors::Given(_));
        let parsed = ParsedCertificate::try_from(certificate)?;
        trusted
            .verify(&Chain { certificate, intermediates, now }, &self.algorithms)
            .or_else(|error| if is_listed && is_only_unchained(&error) { Ok(()) } else { Err(error) })?;
        match verify_server_name(&parsed, name) {
            // The very certificate that the user named tells the server from others without a name in it.
            Err(rustls::Error::InvalidCertificate(CertificateError::NotValidForNameContext {
                presented,
                ..
            })) if is_pinned && presented.is_empty() => {}
            Err(_) if self.hosts.iter().any(|host| verify_server_name(&parsed, host).is_ok()) => {}
            verdict => verdict?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        self.unless_anyone(|| {
            crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
        })
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        self.unless_anyone(|| {
            crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
        })
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl Trust {
    /// A signature by just anyone proves nothing, and checking it would refuse certificates of version 1.
    fn unless_anyone(
        &self,
        check: impl FnOnce() -> Verdict<HandshakeSignatureValid>,
    ) -> Verdict<HandshakeSignatureValid> {
        if matches!(self.anchors, Anchors::Anyone) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            check()
        }
    }
}
