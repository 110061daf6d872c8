use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use tempfile::TempDir;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::access::{Authority, CONTROLLER, READER};
use super::service::*;
use super::*;

const HTTP: &str = "--http=127.0.0.1:0";
const GUARDED: [&str; 4] = ["/", "/metrics", "/live/0", "/live/0/1/1"];

/// The status code and the body.
fn exchange(mut stream: impl Read + Write, path: &str, token: Option<&str>) -> std::io::Result<(u16, String)> {
    let authorization = token.map(|token| format!("Authorization: Bearer {token}\r\n")).unwrap_or_default();
    let request = format!("GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n{authorization}\r\n");
    stream.write_all(request.as_bytes())?;
    let mut text = String::new();
    stream.read_to_string(&mut text)?;
    Ok((text[9..12].parse().unwrap(), text.split_once("\r\n\r\n").unwrap().1.to_owned()))
}

pub fn get(service: &Service, path: &str) -> (u16, String) {
    exchange(TcpStream::connect(&service.http_address).unwrap(), path, None).unwrap()
}

fn get_json(service: &Service, path: &str) -> Value {
    serde_json::from_str(&get(service, path).1).unwrap()
}

/// The sum of the series that start so.
fn total(metrics: &str, start: &str) -> f64 {
    let series = metrics.lines().filter(|line| line.starts_with(start));
    series.map(|line| line.rsplit_once(' ').unwrap().1.parse::<f64>().unwrap()).reduce(|a, b| a + b).expect(start)
}

#[tokio::test]
async fn the_metrics_and_the_page_agree_with_the_reports() {
    let (scenario, capture) = simulation(10e-3);
    let mut service = Service::live("-", &scenario, &[HTTP, &format!("--timestamp={}", scenario.feed.timestamp)]);
    let client = service.client().await;
    give_plan(&client, &capture).await;
    let sender = capture.expected.iter().rfind(|sent| !sent.frames.is_empty()).unwrap();
    let modem = format!("/live/0/{}/{}", sender.channel_id, sender.sid);
    assert_eq!(get_json(&service, &modem)["symbols"], Value::Array(Vec::new()));
    let subscription = client.subscribe(Default::default()).await.unwrap();
    service.child.stdin.take().unwrap().write_all(&capture.samples).unwrap();
    let (reports, _) = drain(subscription).await;

    let (_, metrics) = get(&service, "/metrics");
    assert_eq!(total(&metrics, "headwater_frames_total{"), frames_sent(&capture).len() as f64);
    assert_eq!(total(&metrics, "headwater_bursts_total{"), reports.len() as f64);
    assert!(total(&metrics, "headwater_latency_seconds_count") > 0.0 && total(&metrics, "headwater_busy") > 0.0);
    assert!(!metrics.contains("sid="));
    let mers = Vec::from_iter(reports.iter().filter(|r| r.sid == u32::from(sender.sid)).filter_map(|r| r.mer_db));
    let mean_mer_db = f64::from(mers.iter().sum::<f32>()) / mers.len() as f64;
    assert!((total(&metrics, "headwater_mer_db{") - mean_mer_db).abs() < 3.0, "{metrics}");

    let live = get_json(&service, "/live/0");
    let row = live["modems"].as_array().unwrap().iter().find(|row| row["sid"] == sender.sid).unwrap();
    assert!((row["mer_db"].as_f64().unwrap() - mean_mer_db).abs() < 0.01, "{row}");
    assert_eq!(live["spectrum"]["power_dbfs"].as_array().unwrap().len(), 1024);
    let symbols: Vec<[f64; 2]> = serde_json::from_value(get_json(&service, &modem)["symbols"].take()).unwrap();
    let energy = symbols.iter().map(|[i, q]| i * i + q * q).sum::<f64>() / symbols.len() as f64;
    assert!((energy - 1.0).abs() < 0.2, "{energy} over {} symbols", symbols.len());
    let codes = ["/live/1", "/live/x", "/live/0/256/1", "/nothing"].map(|path| get(&service, path).0);
    assert_eq!(codes, [404, 400, 400, 404]);
}

#[test]
#[expect(deprecated, reason = "ring has no post-quantum algorithms, but is what gRPC uses here too")]
fn only_readers_get_data_and_probes_need_no_right() {
    let authority = Authority::new();
    let [monitor, controller, foreign] = [authority.issue("a"), authority.issue("b"), Authority::new().issue("c")];
    let service = authority.serve(&format!("read {READER}\ncontrol {CONTROLLER}\ncontrol sha256:{}", controller[2]));
    let ask = |path: &str, token, identity: Option<&[String; 3]>| {
        let mut roots = RootCertStore::empty();
        roots.add(authority.0.der().clone()).unwrap();
        let builder =
            ClientConfig::builder_with_provider(tokio_rustls::rustls::crypto::ring::default_provider().into());
        let builder = builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
        let config = match identity {
            None => builder.with_no_client_auth(),
            Some([certificate, key, _]) => {
                let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()];
                builder.with_client_auth_cert(chain, PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap()).unwrap()
            }
        };
        let tls = ClientConnection::new(Arc::new(config), "127.0.0.1".try_into().unwrap()).unwrap();
        let answer = exchange(StreamOwned::new(tls, TcpStream::connect(&service.http_address).unwrap()), path, token);
        answer.ok().map(|(code, _)| code)
    };
    for path in GUARDED {
        let by_token = [Some(READER), Some(CONTROLLER), Some("an-outdated-token"), None].map(|t| ask(path, t, None));
        assert_eq!(by_token, [200, 403, 401, 401].map(Some), "{path}");
        let by_certificate = [&monitor, &controller, &foreign].map(|identity| ask(path, None, Some(identity)));
        assert_eq!(by_certificate, [Some(200), Some(403), None], "{path}");
    }
    assert_eq!(["/healthz", "/readyz"].map(|path| ask(path, None, None)), [Some(200); 2]);
}

#[tokio::test]
async fn json_logs_hold_no_token_even_when_tracing() {
    let directory = TempDir::new().unwrap();
    let access = format!("--access={}", save(directory.path(), "access", format!("read {READER}")));
    let log = directory.path().join("log");
    let mut command =
        headwater(&["serve", "--listen=127.0.0.1:0", HTTP, "--backend=cpu", "--log-format=json", &access]);
    command.args(["--feed", &reference("changes", "sigmf-meta")]).env("RUST_LOG", "trace");
    let child = command.stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap();
    let mut service =
        Service { child, address: String::new(), feed_addresses: Vec::new(), http_address: String::new() };
    let said =
        |start: &str| Some(std::fs::read_to_string(&log).unwrap().split_once(start)?.1.split_once('"')?.0.to_owned());
    while service.address.is_empty() {
        assert!(service.child.try_wait().unwrap().is_none());
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        service.address = said("listening on ").unwrap_or_default();
    }
    for (token, code) in [(READER, 200), (CONTROLLER, 401)] {
        let stream = TcpStream::connect(said("http://").unwrap()).unwrap();
        assert_eq!(exchange(stream, "/metrics", Some(token)).unwrap().0, code);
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
    let (_, log) = run(&mut headwater(&["--log-format=json", "serve", "--feed=absent.sigmf-meta"]), 1);
    assert_eq!(json_lines(&log)[0]["level"], "ERROR");
}

#[test]
fn the_page_is_not_served_beyond_loopback_without_protection() {
    let mut command = headwater(&["serve", "--listen=127.0.0.1:0", "--http=0.0.0.0:0", "--feed"]);
    assert!(run(command.arg(reference("changes", "sigmf-meta")), 1).1.contains("--http 0.0.0.0:0 is not loopback"));
}

#[test]
fn connections_are_limited() {
    let service = Service::recording("changes", &[HTTP]);
    let mut streams = Vec::from_iter((0..257).map(|_| TcpStream::connect(&service.http_address).unwrap()));
    let mut refused = streams.pop().unwrap();
    refused.write_all(b"GET /healthz HTTP/1.1\r\nConnection: close\r\n\r\n").ok();
    assert_eq!(refused.read(&mut [0]).unwrap_or(0), 0);
    assert_eq!(exchange(streams.pop().unwrap(), "/healthz", None).unwrap().0, 200);
}
