//! What goes wrong around the program: its feed, its outputs and its clients.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Stdio;
use std::time::Duration;

use futures_util::future::join_all;
use headwater_client::{Client, Code, v1};
use headwater_engine::docsis::Iuc;
use headwater_sim::profiles;
use tempfile::TempDir;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::support::*;

const CAPTURE: &str = "qam64-atdma";

#[tokio::test]
async fn a_feed_that_stops_and_returns_loses_nothing() {
    let (scenario, capture) = simulation(0.02);
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut service = Service::live_with_timestamp(&format!("tcp://{}", server.local_addr().unwrap()), &scenario, &[]);
    let client = service.client().await;
    give_plan(&client, &capture).await;
    let subscription = subscribe(&client).await;
    // The service connects again after each part. The first part ends within a batch.
    for part in [0..100_001, 100_001..sample_count(&capture)] {
        let (mut connection, _) = server.accept().unwrap();
        connection.write_all(&capture.samples[part.start * SAMPLE_BYTES..part.end * SAMPLE_BYTES]).unwrap();
        drop(connection);
        assert_eq!(wait_for_sample(&client, part.end).await.state(), v1::PortState::Running);
    }
    assert_eq!(status(&client).await.feed.unwrap().restarts, 1);
    let (reports, _) = terminate_and_read(&mut service, subscription).await;
    assert_eq!((grpc_frames(&reports), reports.len()), (simulated_frames(&capture), capture.expected.len()));
}

#[test]
fn a_full_disk_is_an_error_for_every_output() {
    let meta = reference(CAPTURE, "sigmf-meta");
    let plan = reference(CAPTURE, "plan.pcap");
    for flag in ["--jsonl", "--pcap", "--report"] {
        let message =
            run(&mut headwater(&["decode", &meta, "--plan", &plan, "--backend=cpu", flag, "/dev/full"]), FAILURE)
                .stderr;
        assert!(message.contains("/dev/full: No space left"), "{message}");
    }
}

#[test]
fn a_closed_pipe_is_an_error_and_no_panic() {
    let meta = reference(CAPTURE, "sigmf-meta");
    let plan = reference(CAPTURE, "plan.pcap");
    let decode = |output| vec!["decode", &meta, "--plan", &plan, "--backend=cpu", output];
    let closed_pipe = || {
        let (_reader, writer) = std::io::pipe().unwrap();
        writer
    };
    let commands = [
        decode("--jsonl=-"),
        decode("--pcap=-"),
        decode("--threads=1"),
        vec!["survey", &meta],
        vec!["completions", "bash"],
    ];
    for arguments in commands {
        let message = run(headwater(&arguments).stdout(closed_pipe()), FAILURE).stderr;
        assert!(message.contains("Broken pipe"), "{message}");
        run(headwater(&arguments).stdout(closed_pipe()).stderr(closed_pipe()), FAILURE);
    }
}

#[tokio::test]
async fn the_service_outlives_its_log() {
    let meta = reference(CAPTURE, "sigmf-meta");
    let plan = reference(CAPTURE, "plan.pcap");
    let mut command = headwater(&["serve", "--listen=127.0.0.1:0", "--backend=cpu", "--feed", &meta, "--plan", &plan]);
    let mut service = Service::without_addresses(command.stderr(Stdio::piped()).spawn().unwrap());
    let mut log = BufReader::new(service.child.stderr.take().unwrap()).lines().map(Result::unwrap);
    service.address = log.find_map(|line| Some(line.strip_prefix("listening on ")?.to_owned())).unwrap();
    drop(log);
    let (reports, end_code) = read_to_end(subscribe(&service.client().await).await).await;
    assert_eq!((grpc_frames(&reports), end_code), (reference_frames(CAPTURE), Code::Ok));
    service.terminate().await;
}

#[tokio::test]
async fn a_port_that_fails_leaves_the_others_alone() {
    // The first port's plan is read as the feed goes. After 2 MiB, it has a record that claims a length of 4 GiB.
    let ucd = profiles::qpsk(1, 30_000_000, 160_000);
    let maps = (0..50_000).map(|index| broadcast_map(&ucd, Iuc::NULL, 0x0100_0000 + index, 1));
    let plan = [pcap_of([ucd.encode()].into_iter().chain(maps)), vec![0xFF; 40]].concat();
    let directory = TempDir::new().unwrap();
    let meta = reference(CAPTURE, "sigmf-meta");
    let plans = [save(directory.path(), "plan", plan), reference(CAPTURE, "plan.pcap")];
    let table = |port: usize| format!("[[port]]\nname = '{port}'\nfeed = '{meta}'\nplan = '{}'\n", plans[port]);
    let mut service = Service::start(&["--config", &save(directory.path(), "ports", table(0) + &table(1))]);
    let client = service.client().await;
    let (reports, end_code) = read_to_end(subscribe(&client).await).await;
    assert_eq!((grpc_frames(&reports), end_code), (reference_frames(CAPTURE), Code::Internal));
    let ports = client.status("").await.unwrap().ports;
    assert_eq!([ports[0].state(), ports[1].state()], [v1::PortState::Failed, v1::PortState::Ended]);
    assert!(ports[0].error.contains("claims a length"), "{}", ports[0].error);
    service.terminate().await;
}

#[tokio::test]
async fn a_recording_with_a_long_gap_waits_for_its_subscriber_and_goes_on_when_that_one_disconnects() {
    // The plan has 1.6 million opportunities before the first sample.
    let ucd = profiles::qam16(200, 30_000_000, 2_560_000);
    let maps = (-200..0).map(|index: i32| broadcast_map(&ucd, Iuc::REQUEST, (16_000 * index - 16_000) as u32, 16_000));
    let directory = TempDir::new().unwrap();
    let plan = save(directory.path(), "plan", pcap_of([ucd.encode()].into_iter().chain(maps)));
    let service = Service::start(&["--feed", &reference(CAPTURE, "sigmf-meta"), "--plan", &plan]);
    let client = service.client().await;
    let stalled = service.client().await;
    let subscription = subscribe(&stalled).await;
    let reports_before_stall = wait_until(&client, |status| status.reports > 0).await.reports;
    assert!(reports_before_stall < 500_000, "{reports_before_stall}");

    drop(subscription);
    drop(stalled);
    let next_sequence = wait_until(&client, |status| status.subscribers == 0).await.reports;
    let resume = vec![v1::Cursor { next_sequence, ..Default::default() }];
    let _next_subscription = client.subscribe(v1::SubscribeRequest { resume, ..Default::default() }).await.unwrap();
    wait_until(&service.client().await, |status| status.reports > next_sequence).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn clients_that_flood_or_vanish_cost_the_others_nothing() {
    let (scenario, capture) = simulation(0.02);
    let mut service = Service::live_with_timestamp(TCP_FEED, &scenario, &[]);
    let client = service.client().await;
    let flooding_client = service.client().await;
    give_plan(&client, &capture).await;
    let reading = tokio::spawn(read_to_end(subscribe(&client).await));

    // One client sends the same MAPs again and again, and reads no answer.
    let (sender, unread_answers) = flooding_client.schedule().await.unwrap();
    let request = schedule_request(maps_of(&capture));
    let flood = tokio::spawn(async move { while sender.send(request.clone()).await.is_ok() {} });

    // Fifty connections stay open without speaking gRPC. Half of them say nothing at all.
    let idle_connections = Vec::from_iter((0..50).map(|_| TcpStream::connect(&service.address).unwrap()));
    for mut stream in idle_connections.iter().step_by(2) {
        stream.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    }

    // Fifty subscribers disconnect in mid-feed.
    let subscribing =
        join_all((0..50).map(async |_| Client::connect(&service.address).await?.subscribe(Default::default()).await));
    let brief_subscriptions = Vec::from_iter(subscribing.await.into_iter().map(Result::unwrap));
    let (first, second) = capture.samples.split_at(400_000);
    service.send(first);
    drop(brief_subscriptions);
    service.send(second);
    wait_for_sample(&client, sample_count(&capture)).await;
    wait_until(&client, |status| status.subscribers == 1 && status.maps.is_some_and(|maps| maps.overlapping > 100))
        .await;
    flood.abort();
    drop(idle_connections);
    drop(unread_answers);
    drop(flooding_client);
    service.terminate().await;
    let (reports, _) = reading.await.unwrap();
    assert_eq!(grpc_frames(&reports), simulated_frames(&capture));
}

#[tokio::test]
async fn requests_are_accepted_up_to_their_limits() {
    let (scenario, _) = simulation(1e-3);
    let service = Service::live("-", &scenario, &[]);
    let client = service.client().await;

    // A request has up to 4096 MAPs.
    for (count, code) in [(4096, Code::Ok), (4097, Code::InvalidArgument)] {
        let (sender, mut responses) = client.schedule().await.unwrap();
        sender.send(schedule_request(&vec![Vec::new(); count])).await.unwrap();
        assert_eq!(code_of(responses.message().await.map_err(Into::into)), code);
    }

    // A message has up to 4 MiB, of which the field's tag and length take five bytes.
    for (bytes, code) in [((4 << 20) - 5, Code::NotFound), ((4 << 20) - 4, Code::OutOfRange)] {
        assert_eq!(code_of(client.status(&"x".repeat(bytes)).await), code);
    }

    // A port takes all the channels of a request or none, as its memory allows.
    let wide = |id: u8| profiles::qam16(id, 30_000_000 + u32::from(id), 5_120_000).encode();
    for (count, code, channels) in [(255, Code::ResourceExhausted, 0), (80, Code::Ok, 80)] {
        assert_eq!(code_of(client.configure(configure_request((1..=count).map(wide))).await), code);
        assert_eq!(status(&client).await.channels.len(), channels);
    }

    // Up to 64 clients watch the spectrum.
    let watchers = join_all((0..64).map(|_| client.watch_spectrum(Default::default()))).await;
    assert!(watchers.iter().all(Result::is_ok));
    assert_eq!(code_of(client.watch_spectrum(Default::default()).await), Code::ResourceExhausted);

    // A connection has up to 512 calls at once. A further one waits until another ends.
    let busy = service.client().await;
    let mut calls = Vec::from_iter(join_all((0..512).map(|_| busy.schedule())).await.into_iter().map(Result::unwrap));
    assert!(tokio::time::timeout(Duration::from_millis(300), busy.status("")).await.is_err());
    calls.truncate(500);
    status(&busy).await;
}

#[tokio::test]
async fn health_checks_must_be_small_as_they_need_no_credentials() {
    let service = Service::recording(CAPTURE, &[]);
    let channel = service.grpc_channel();
    // A check has up to 4 KiB, of which the field's tag and length take three bytes.
    for (bytes, code) in [(4093, Code::NotFound), (4094, Code::OutOfRange)] {
        let answer = HealthClient::new(channel.clone()).check(HealthCheckRequest { service: "x".repeat(bytes) }).await;
        assert_eq!(answer.unwrap_err().code(), code);
    }
}

#[test]
fn connections_are_accepted_up_to_their_limit_under_the_usual_limit_of_open_files() {
    rlimit::increase_nofile_limit(4096).unwrap();
    let meta = reference(CAPTURE, "sigmf-meta");
    let plan = reference(CAPTURE, "plan.pcap");
    let arguments = ["serve", "--listen=127.0.0.1:0", "--backend=cpu", "--feed", &meta, "--plan", &plan];
    let service = Service::spawn(headwater_with_ulimit("-Sn 1024", &arguments));
    // A connection that is accepted gets the service's HTTP/2 settings.
    let connect = || {
        let mut stream = TcpStream::connect(&service.address).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        (stream.read(&mut [0]).unwrap() > 0).then_some(stream)
    };
    let mut accepted = Vec::from_iter(std::iter::from_fn(connect).take(2000));
    assert_eq!(accepted.len(), 1024);

    // When one connection closes, another is soon accepted.
    accepted.pop();
    for _ in 0..1000 {
        std::thread::sleep(Duration::from_millis(10));
        if connect().is_some() {
            return;
        }
    }
    panic!("no further connection was accepted");
}
