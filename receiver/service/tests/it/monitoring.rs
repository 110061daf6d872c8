//! The metrics, the live page, the health probes and the log.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use headwater_sim::{Capture, Scenario};
use serde_json::Value;
use tempfile::TempDir;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::support::*;

const PROTECTED_PATHS: [&str; 4] = ["/", "/metrics", "/live/0", "/live/0/1/1"];

fn get_json(service: &Service, path: &str) -> Value {
    serde_json::from_str(&http_get(service, path).body).unwrap()
}

/// The sum of the series whose lines start with `prefix`. There must be at least one.
fn metric_total(metrics: &str, prefix: &str) -> f64 {
    let lines = metrics.lines().filter(|line| line.starts_with(prefix));
    let values = lines.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
    values.reduce(|sum, value| sum + value).expect(prefix)
}

#[tokio::test]
async fn the_metrics_and_the_page_agree_with_the_reports() {
    let (scenario, capture) = simulation(10e-3);
    let mut service = Service::live_with_timestamp("-", &scenario, &[HTTP_FLAG]);
    let client = service.client().await;
    give_plan(&client, &capture).await;
    let sender = capture.expected.iter().rfind(|sent| !sent.frames.is_empty()).unwrap();
    // Asking for a modem's symbols makes the port keep them from then on.
    let modem_path = format!("/live/0/{}/{}", sender.channel_id, sender.sid);
    assert_eq!(get_json(&service, &modem_path)["symbols"], Value::Array(Vec::new()));
    let subscription = subscribe(&client).await;
    service.send_all_to_stdin(&capture.samples);
    let (reports, _) = read_to_end(subscription).await;

    let metrics = http_get(&service, "/metrics").body;
    assert_eq!(metric_total(&metrics, "headwater_frames_total{"), simulated_frames(&capture).len() as f64);
    assert_eq!(metric_total(&metrics, "headwater_bursts_total{"), reports.len() as f64);
    assert!(
        metric_total(&metrics, "headwater_latency_seconds_count") > 0.0
            && metric_total(&metrics, "headwater_busy") > 0.0
    );
    assert!(!metrics.contains("sid="));
    let senders_reports = reports.iter().filter(|report| report.sid == u32::from(sender.sid));
    let mers_db = Vec::from_iter(senders_reports.filter_map(|report| report.mer_db));
    let mean_mer_db = f64::from(mers_db.iter().sum::<f32>()) / mers_db.len() as f64;
    assert!((metric_total(&metrics, "headwater_mer_db{") - mean_mer_db).abs() < 3.0, "{metrics}");

    let live = get_json(&service, "/live/0");
    let row = live["modems"].as_array().unwrap().iter().find(|row| row["sid"] == sender.sid).unwrap();
    assert!((row["mer_db"].as_f64().unwrap() - mean_mer_db).abs() < 0.01, "{row}");
    assert_eq!(live["spectrum"]["power_dbfs"].as_array().unwrap().len(), 1024);
    let symbols: Vec<[f64; 2]> = serde_json::from_value(get_json(&service, &modem_path)["symbols"].take()).unwrap();
    let energy = symbols.iter().map(|[i, q]| i * i + q * q).sum::<f64>() / symbols.len() as f64;
    assert!((energy - 1.0).abs() < 0.2, "{energy} over {} symbols", symbols.len());
    let codes = ["/live/1", "/live/x", "/live/0/256/1", "/nothing"].map(|path| http_get(&service, path).status);
    assert_eq!(codes, [404, 400, 400, 404]);
}

#[tokio::test]
async fn a_slip_of_the_feed_shows_in_the_status_and_the_metrics() {
    let (mut scenario, capture) = simulation(40e-3);
    scenario.feed.timestamp = scenario.feed.timestamp.wrapping_add(24);
    let service = monitored_run(&scenario, &capture).await;

    let status = service.client().await.status("").await.unwrap();
    let missed = status.ports[0].channels[0].missed_bursts.unwrap();
    assert!((missed.timestamp_correction.unwrap() + 24).abs() <= 2, "{missed:?}");
    let metrics = http_get(&service, "/metrics").body;
    assert_eq!(metric_total(&metrics, "headwater_missing_bursts{"), 1.0);
    assert!((metric_total(&metrics, "headwater_missed_bursts_late_seconds{") - 24.0 / 10.24e6).abs() < 0.2e-6);
}

#[tokio::test]
async fn the_metrics_give_wide_noise_its_frequency_width_and_level() {
    let scenario = Scenario { duration_s: 10e-3, ..Scenario::named("noise-hump").unwrap() };
    let capture = Capture::new(&scenario, 1).unwrap();
    let service = monitored_run(&scenario, &capture).await;

    let metrics = http_get(&service, "/metrics").body;
    let gauge = |name: &str| metric_total(&metrics, &format!("headwater_{name}{{"));
    assert!((gauge("wide_noise_frequency_hertz") - 30.9e6).abs() < 50e3, "{metrics}");
    assert!((gauge("wide_noise_bandwidth_hertz") - 300e3).abs() < 80e3, "{metrics}");
    assert!((gauge("wide_noise_dbfs") - (scenario.level_dbfs - 12.0)).abs() < 2.5, "{metrics}");
    assert_eq!(gauge("ingress_carriers"), 0.0);
}

/// The TLS settings of a client that trusts `authority`, and may present a certificate.
#[expect(deprecated, reason = "ring has no post-quantum algorithms, but is what gRPC uses here too")]
fn tls_config(authority: &CertificateAuthority, identity: Option<&Identity>) -> ClientConfig {
    let mut roots = RootCertStore::empty();
    roots.add(authority.issuer.der().clone()).unwrap();
    let builder = ClientConfig::builder_with_provider(tokio_rustls::rustls::crypto::ring::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let Some(identity) = identity else { return builder.with_no_client_auth() };
    let chain = vec![CertificateDer::from_pem_slice(identity.certificate_pem.as_bytes()).unwrap()];
    builder.with_client_auth_cert(chain, PrivateKeyDer::from_pem_slice(identity.key_pem.as_bytes()).unwrap()).unwrap()
}

#[test]
fn only_readers_get_data_and_probes_need_no_credentials() {
    let authority = CertificateAuthority::new();
    let monitor = authority.issue("a");
    let controller = authority.issue("b");
    let foreign = CertificateAuthority::new().issue("c");
    let access_list =
        format!("read {READER_TOKEN}\ncontrol {CONTROLLER_TOKEN}\ncontrol sha256:{}", controller.fingerprint);
    let service = authority.start_service(&access_list);
    // This gives `None` if TLS refuses the connection.
    let https_status = |path: &str, token, identity| {
        let config = Arc::new(tls_config(&authority, identity));
        let tls = ClientConnection::new(config, "127.0.0.1".try_into().unwrap()).unwrap();
        let stream = StreamOwned::new(tls, TcpStream::connect(&service.http_address).unwrap());
        http_get_over(stream, path, token).ok().map(|response| response.status)
    };
    for path in PROTECTED_PATHS {
        let tokens = [Some(READER_TOKEN), Some(CONTROLLER_TOKEN), Some(UNKNOWN_TOKEN), None];
        assert_eq!(tokens.map(|token| https_status(path, token, None)), [200, 403, 401, 401].map(Some), "{path}");
        let by_certificate = [&monitor, &controller, &foreign].map(|identity| https_status(path, None, Some(identity)));
        assert_eq!(by_certificate, [Some(200), Some(403), None], "{path}");
    }
    assert_eq!(["/healthz", "/readyz"].map(|path| https_status(path, None, None)), [Some(200); 2]);
}

#[tokio::test]
async fn json_logs_hold_no_token_even_when_tracing() {
    let directory = TempDir::new().unwrap();
    let access = format!("--access={}", save(directory.path(), "access", format!("read {READER_TOKEN}")));
    let log = directory.path().join("log");
    let mut command =
        headwater(&["serve", "--listen=127.0.0.1:0", HTTP_FLAG, "--backend=cpu", "--log-format=json", &access]);
    command.args(["--feed", &reference("changes", "sigmf-meta")]).env("RUST_LOG", "trace");
    let mut service = Service::without_addresses(command.stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap());
    // This gives the rest of the first logged message that contains `prefix`.
    let logged_after = |prefix: &str| {
        let text = std::fs::read_to_string(&log).unwrap();
        let (_, after_prefix) = text.split_once(prefix)?;
        let (rest_of_message, _) = after_prefix.split_once('"')?;
        Some(rest_of_message.to_owned())
    };
    while service.address.is_empty() {
        assert!(service.child.try_wait().unwrap().is_none());
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        service.address = logged_after("listening on ").unwrap_or_default();
    }
    for (token, code) in [(READER_TOKEN, 200), (CONTROLLER_TOKEN, 401)] {
        let stream = TcpStream::connect(logged_after("http://").unwrap()).unwrap();
        assert_eq!(http_get_over(stream, "/metrics", Some(token)).unwrap().status, code);
        let options = headwater_client::Options::default().token(token);
        let client = headwater_client::Client::connect_with(&service.address, options).await.unwrap();
        assert_eq!(client.status("").await.is_ok(), code == 200);
    }
    service.terminate().await;
    let log = std::fs::read_to_string(&log).unwrap();
    assert!(json_lines(&log).iter().all(|line| line["level"].is_string() && line["timestamp"].is_string()));
    assert!(!log.contains("a-token-for"));
}

#[test]
fn a_fatal_error_is_json_too() {
    let log = run(&mut headwater(&["--log-format=json", "serve", "--feed=absent.sigmf-meta"]), FAILURE).stderr;
    assert_eq!(json_lines(&log)[0]["level"], "ERROR");
}

#[test]
fn the_page_is_not_served_beyond_loopback_without_protection() {
    let mut command = headwater(&["serve", "--listen=127.0.0.1:0", "--http=0.0.0.0:0", "--feed"]);
    assert!(
        run(command.arg(reference("changes", "sigmf-meta")), FAILURE)
            .stderr
            .contains("--http 0.0.0.0:0 is not loopback")
    );
}

#[test]
fn http_connections_are_limited_to_256() {
    let service = Service::recording("changes", &[HTTP_FLAG]);
    let mut streams = Vec::from_iter((0..257).map(|_| TcpStream::connect(&service.http_address).unwrap()));
    let mut refused = streams.pop().unwrap();
    refused.write_all(b"GET /healthz HTTP/1.1\r\nConnection: close\r\n\r\n").ok();
    assert_eq!(refused.read(&mut [0]).unwrap_or(0), 0);
    assert_eq!(http_get_over(streams.pop().unwrap(), "/healthz", None).unwrap().status, 200);
}
