//! Who may call which RPC, by token and by client certificate.

use headwater_client::{Client, Code, Options};
use tempfile::TempDir;

use crate::support::*;

/// The codes with which the service answers the calls that need either right, those that read, and those that control.
async fn codes_of_all_rpcs(service: &Service, options: Options) -> [Code; 3] {
    let client = Client::connect_with(&service.address, options).await.unwrap();
    let either = vec![code_of(client.status("").await), code_of(client.signal_quality(Default::default()).await)];
    let reading = vec![
        code_of(client.capture(Default::default()).await),
        code_of(client.watch_spectrum(Default::default()).await),
        code_of(client.subscribe(Default::default()).await),
        code_of(client.watch_failed_bursts(Default::default()).await),
    ];
    let controlling = vec![
        code_of(client.configure(Default::default()).await),
        code_of(client.schedule().await),
        code_of(client.update_sids(Default::default()).await),
        code_of(client.find_anchor("").await),
    ];
    [either, reading, controlling].map(|codes| {
        assert!(codes.iter().all(|&code| code == codes[0]), "{codes:?}");
        codes[0]
    })
}

const MAY_READ: [Code; 3] = [Code::Ok, Code::Ok, Code::PermissionDenied];
const MAY_CONTROL: [Code; 3] = [Code::Ok, Code::PermissionDenied, Code::Ok];
const UNAUTHENTICATED: [Code; 3] = [Code::Unauthenticated; 3];

/// The options of a client that trusts the service's certificate, and has no credentials of its own.
fn trusting(authority: &CertificateAuthority) -> Options {
    Options::default().tls_ca(authority.issuer.pem())
}

#[tokio::test]
async fn tokens_grant_reading_and_control_separately() {
    let authority = CertificateAuthority::new();
    let service =
        authority.start_service(&format!("# who may do what\nread {READER_TOKEN}\ncontrol {CONTROLLER_TOKEN}\n"));
    assert_eq!(codes_of_all_rpcs(&service, trusting(&authority).token(READER_TOKEN)).await, MAY_READ);
    assert_eq!(codes_of_all_rpcs(&service, trusting(&authority).token(CONTROLLER_TOKEN)).await, MAY_CONTROL);
    assert_eq!(codes_of_all_rpcs(&service, trusting(&authority).token(UNKNOWN_TOKEN)).await, UNAUTHENTICATED);
    assert_eq!(codes_of_all_rpcs(&service, trusting(&authority)).await, UNAUTHENTICATED);
    // A request without credentials is not even read, or this one would be refused for its size.
    let anonymous = Client::connect_with(&service.address, trusting(&authority)).await.unwrap();
    assert_eq!(code_of(anonymous.status(&"x".repeat(5 << 20)).await), Code::Unauthenticated);
}

#[tokio::test]
async fn a_certificate_reads_and_controls_only_if_listed() {
    let authority = CertificateAuthority::new();
    let listed = authority.issue("mac");
    let unlisted = authority.issue("monitor");
    let foreign = CertificateAuthority::new().issue("mac");
    let service = authority.start_service(&format!("read,control sha256:{}", listed.fingerprint));
    let presenting = |client: &Identity| trusting(&authority).tls_identity(&client.certificate_pem, &client.key_pem);
    assert_eq!(codes_of_all_rpcs(&service, presenting(&listed)).await, [Code::Ok; 3]);
    assert_eq!(codes_of_all_rpcs(&service, presenting(&unlisted)).await, MAY_READ);
    for options in [presenting(&foreign), trusting(&authority), Options::default()] {
        let connect_and_call = async { Client::connect_with(&service.address, options).await?.status("").await };
        assert!(connect_and_call.await.is_err());
    }
}

#[test]
fn listening_beyond_loopback_needs_protection() {
    let directory = TempDir::new().unwrap();
    let access = format!("--access={}", save(directory.path(), "access", format!("read {READER_TOKEN}")));
    // Tokens alone are not enough, as without TLS they would travel in the clear.
    for flags in [&[][..], &[&*access]] {
        let mut command = headwater(&["serve", "--listen=0.0.0.0:0", "--feed", &reference("changes", "sigmf-meta")]);
        assert!(run(command.args(flags), FAILURE).stderr.contains("--insecure"));
    }
}
