//! A certificate authority, and a service that is protected by its certificates and by tokens.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tempfile::TempDir;

use super::captures::simulation;
use super::http::HTTP_FLAG;
use super::program::save;
use super::service::Service;

pub const READER_TOKEN: &str = "a-token-for-reading";
pub const CONTROLLER_TOKEN: &str = "a-token-for-control";
pub const UNKNOWN_TOKEN: &str = "an-outdated-token";

pub struct Identity {
    pub certificate_pem: String,
    pub key_pem: String,
    /// The certificate's SHA-256, in hexadecimal.
    pub fingerprint: String,
}

pub struct CertificateAuthority {
    pub issuer: CertifiedIssuer<'static, KeyPair>,
}

impl CertificateAuthority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self { issuer: CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap() }
    }

    pub fn issue(&self, name: &str) -> Identity {
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, &self.issuer).unwrap();
        let fingerprint = const_hex::encode(ring::digest::digest(&ring::digest::SHA256, certificate.der()));
        Identity { certificate_pem: certificate.pem(), key_pem: key.serialize_pem(), fingerprint }
    }

    /// Starts a service that uses TLS, trusts this authority's clients, and has `access_list` as its `--access` file.
    pub fn start_service(&self, access_list: &str) -> Service {
        let directory = TempDir::new().unwrap();
        let file_flag = |flag: &str, text: &str| format!("--{flag}={}", save(directory.path(), flag, text));
        let server = self.issue("127.0.0.1");
        let flags: [&str; _] = [
            &file_flag("tls-cert", &server.certificate_pem),
            &file_flag("tls-key", &server.key_pem),
            &file_flag("tls-client-ca", &self.issuer.pem()),
            &file_flag("access", access_list),
            HTTP_FLAG,
        ];
        let (scenario, _) = simulation(1e-3);
        Service::live("-", &scenario, &flags)
    }
}
