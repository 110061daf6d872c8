use headwater_client::{Client, Code, Options};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tempfile::TempDir;

use super::service::*;
use super::*;

pub const READER: &str = "a-token-for-reading";
pub const CONTROLLER: &str = "a-token-for-control";

/// The outcomes of GetStatus, Subscribe, WatchSpectrum, Configure and Schedule.
async fn outcomes(service: &Service, options: Options) -> [Code; 5] {
    let client = Client::connect_with(&service.address, options).await.unwrap();
    let codes = [
        refusal(client.status("").await),
        refusal(client.subscribe(Default::default()).await),
        refusal(client.watch_spectrum(Default::default()).await),
        refusal(client.configure(Default::default()).await),
        refusal(client.schedule().await),
    ];
    codes.map(|(code, _)| code)
}

const READS: [Code; 5] = [Code::Ok, Code::Ok, Code::Ok, Code::PermissionDenied, Code::PermissionDenied];
const CONTROLS: [Code; 5] = [Code::Ok, Code::PermissionDenied, Code::PermissionDenied, Code::Ok, Code::Ok];

pub struct Authority(pub CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    /// A certificate and its key as PEM, and its fingerprint.
    pub fn issue(&self, name: &str) -> [String; 3] {
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, &self.0).unwrap();
        let fingerprint = ring::digest::digest(&ring::digest::SHA256, certificate.der());
        [certificate.pem(), key.serialize_pem(), const_hex::encode(fingerprint)]
    }

    pub fn serve(&self, access: &str) -> Service {
        let (directory, [certificate, key, _]) = (TempDir::new().unwrap(), self.issue("127.0.0.1"));
        let files =
            [("tls-cert", certificate), ("tls-key", key), ("tls-client-ca", self.0.pem()), ("access", access.into())];
        let flags = files.map(|(flag, text)| format!("--{flag}={}", save(directory.path(), flag, text)));
        Service::live(
            "-",
            &simulation(1e-3).0,
            &[&flags.each_ref().map(String::as_str)[..], &["--http=127.0.0.1:0"]].concat(),
        )
    }

    fn trusted(&self) -> Options {
        Options::default().tls_ca(self.0.pem())
    }
}

#[tokio::test]
async fn tokens_give_each_right_apart() {
    let authority = Authority::new();
    let service = authority.serve(&format!("# who may do what\nread {READER}\ncontrol {CONTROLLER}\n"));
    assert_eq!(outcomes(&service, authority.trusted().token(READER)).await, READS);
    assert_eq!(outcomes(&service, authority.trusted().token(CONTROLLER)).await, CONTROLS);
    assert_eq!(outcomes(&service, authority.trusted().token("an-outdated-token")).await, [Code::Unauthenticated; 5]);
    assert_eq!(outcomes(&service, authority.trusted()).await, [Code::Unauthenticated; 5]);
    // A stranger's request is not even read.
    let stranger = Client::connect_with(&service.address, authority.trusted()).await.unwrap();
    assert_eq!(refusal(stranger.status(&"x".repeat(5 << 20)).await).0, Code::Unauthenticated);
}

#[tokio::test]
async fn a_certificate_reads_and_controls_only_if_listed() {
    let authority = Authority::new();
    let [listed, unlisted, foreign] =
        [authority.issue("mac"), authority.issue("monitor"), Authority::new().issue("mac")];
    let service = authority.serve(&format!("read,control sha256:{}", listed[2]));
    let showing = |[certificate, key, _]: &[String; 3]| authority.trusted().tls_identity(certificate, key);
    assert_eq!(outcomes(&service, showing(&listed)).await, [Code::Ok; 5]);
    assert_eq!(outcomes(&service, showing(&unlisted)).await, READS);
    for options in [showing(&foreign), authority.trusted(), Options::default()] {
        assert!(async { Client::connect_with(&service.address, options).await?.status("").await }.await.is_err());
    }
}

#[test]
fn listening_beyond_loopback_needs_protection() {
    let directory = TempDir::new().unwrap();
    let access = format!("--access={}", save(directory.path(), "access", format!("read {READER}")));
    for flags in [&[][..], &[&*access]] {
        let mut command = headwater(&["serve", "--listen=0.0.0.0:0", "--feed", &reference("changes", "sigmf-meta")]);
        assert!(run(command.args(flags), 1).1.contains("--insecure"));
    }
}
