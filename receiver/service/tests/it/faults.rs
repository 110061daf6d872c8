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

use super::damage::{capture_of, limited, region};
use super::service::*;
use super::*;

const NAME: &str = "qam64-atdma";

#[tokio::test]
async fn a_feed_that_stops_and_returns_loses_nothing() {
    let (scenario, capture) = simulation(0.02);
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let timestamp = format!("--timestamp={}", scenario.feed.timestamp);
    let mut service = Service::live(&format!("tcp://{}", server.local_addr().unwrap()), &scenario, &[&timestamp]);
    let client = service.client().await;
    give_plan(&client, &capture).await;
    let subscription = client.subscribe(Default::default()).await.unwrap();
    let cut = 100_001;
    for (samples, until) in
        [(&capture.samples[..4 * cut], cut), (&capture.samples[4 * cut..], capture.samples.len() / 4)]
    {
        server.accept().unwrap().0.write_all(samples).unwrap();
        assert_eq!(fed_until(&client, until).await.state(), v1::PortState::Running);
    }
    assert_eq!(status(&client).await.feed.unwrap().restarts, 1);
    let ((), (reports, _)) = tokio::join!(service.terminate(), drain(subscription));
    assert_eq!((frames_of(&reports), reports.len()), (frames_sent(&capture), capture.expected.len()));
}

#[test]
fn a_full_disk_is_an_error_for_every_output() {
    let (meta, plan) = (reference(NAME, "sigmf-meta"), reference(NAME, "plan.pcap"));
    for flag in ["--jsonl", "--pcap", "--report"] {
        let (_, message) =
            run(&mut headwater(&["decode", &meta, "--plan", &plan, "--backend=cpu", flag, "/dev/full"]), 1);
        assert!(message.contains("/dev/full: No space left"), "{message}");
    }
}

#[test]
fn a_closed_pipe_is_an_error_and_no_panic() {
    let (meta, plan) = (reference(NAME, "sigmf-meta"), reference(NAME, "plan.pcap"));
    let decode = |output| vec!["decode", &meta, "--plan", &plan, "--backend=cpu", output];
    let closed = || std::io::pipe().unwrap().1;
    let commands = [decode("--jsonl=-"), decode("--pcap=-"), decode("--threads=1"), vec!["survey", &meta]];
    for arguments in commands.into_iter().chain([vec!["completions", "bash"]]) {
        let (_, message) = run(headwater(&arguments).stdout(closed()), 1);
        assert!(message.contains("Broken pipe"), "{message}");
        run(headwater(&arguments).stdout(closed()).stderr(closed()), 1);
    }
}

#[tokio::test]
async fn the_service_outlives_its_log() {
    let (meta, plan) = (reference(NAME, "sigmf-meta"), reference(NAME, "plan.pcap"));
    let mut command = headwater(&["serve", "--listen=127.0.0.1:0", "--backend=cpu", "--feed", &meta, "--plan", &plan]);
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let address = { lines }.find_map(|line| Some(line.strip_prefix("listening on ")?.to_owned())).unwrap();
    let mut service = Service { child, address, feed_addresses: Vec::new(), http_address: String::new() };
    let (reports, end) = drain(service.client().await.subscribe(Default::default()).await.unwrap()).await;
    assert_eq!((frames_of(&reports), end), (frames_in(&expected(NAME)), Code::Ok));
    service.terminate().await;
}

#[tokio::test]
async fn a_port_that_fails_leaves_the_others_alone() {
    // The plan of the first is read as the feed goes, and has a record of 4 GiB after its first 2 MiB.
    let ucd = profiles::qpsk(1, 30_000_000, 160_000);
    let maps = (0..50_000).map(|index| region(&ucd, Iuc::NULL, 0x0100_0000 + index, 1));
    let plan = [capture_of([ucd.encode()].into_iter().chain(maps)), vec![0xFF; 40]].concat();
    let directory = TempDir::new().unwrap();
    let (meta, plans) =
        (reference(NAME, "sigmf-meta"), [save(directory.path(), "plan", plan), reference(NAME, "plan.pcap")]);
    let table = |port: usize| format!("[[port]]\nname = '{port}'\nfeed = '{meta}'\nplan = '{}'\n", plans[port]);
    let mut service = Service::start(&["--config", &save(directory.path(), "ports", table(0) + &table(1))]);
    let client = service.client().await;
    let (reports, end) = drain(client.subscribe(Default::default()).await.unwrap()).await;
    assert_eq!((frames_of(&reports), end), (frames_in(&expected(NAME)), Code::Internal));
    let ports = client.status("").await.unwrap().ports;
    assert_eq!([ports[0].state(), ports[1].state()], [v1::PortState::Failed, v1::PortState::Ended]);
    assert!(ports[0].error.contains("claims a length"), "{}", ports[0].error);
    service.terminate().await;
}

#[tokio::test]
async fn a_recording_with_a_long_gap_waits_for_its_subscriber_and_goes_on_when_that_vanishes() {
    // 1.6 million opportunities before the first sample.
    let ucd = profiles::qam16(200, 30_000_000, 2_560_000);
    let maps = (-200..0).map(|index: i32| region(&ucd, Iuc::REQUEST, (16_000 * index - 16_000) as u32, 16_000));
    let directory = TempDir::new().unwrap();
    let plan = save(directory.path(), "plan", capture_of([ucd.encode()].into_iter().chain(maps)));
    let service = Service::start(&["--feed", &reference(NAME, "sigmf-meta"), "--plan", &plan]);
    let (client, stalled) = (service.client().await, service.client().await);
    let subscription = stalled.subscribe(Default::default()).await.unwrap();
    let held_up = until(&client, |status| status.reports > 0).await.reports;
    assert!(held_up < 500_000, "{held_up}");
    drop((subscription, stalled));
    let next_sequence = until(&client, |status| status.subscribers == 0).await.reports;
    let resume = vec![v1::Cursor { next_sequence, ..Default::default() }];
    let _next = client.subscribe(v1::SubscribeRequest { resume, ..Default::default() }).await.unwrap();
    until(&service.client().await, |status| status.reports > next_sequence).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn clients_that_flood_or_vanish_cost_the_others_nothing() {
    let (scenario, capture) = simulation(0.02);
    let timestamp = format!("--timestamp={}", scenario.feed.timestamp);
    let mut service = Service::live("tcp-listen://127.0.0.1:0", &scenario, &[&timestamp]);
    let (client, rude) = (service.client().await, service.client().await);
    give_plan(&client, &capture).await;
    let reading = tokio::spawn(drain(client.subscribe(Default::default()).await.unwrap()));

    // It sends the same MAPs again and again, and reads no answer.
    let ((sender, _unread), request) = (rude.schedule().await.unwrap(), map_frames(&capture.plan[1..]));
    let flood = tokio::spawn(async move { while sender.send(request.clone()).await.is_ok() {} });
    let silent = Vec::from_iter((0..50).map(|_| TcpStream::connect(&service.address).unwrap()));
    silent.iter().step_by(2).for_each(|mut stream| stream.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap());
    let passing =
        join_all((0..50).map(async |_| Client::connect(&service.address).await?.subscribe(Default::default()).await));
    let passing = Vec::from_iter(passing.await.into_iter().map(Result::unwrap));
    let (first, second) = capture.samples.split_at(400_000);
    service.send(first);
    drop(passing);
    service.send(second);
    fed_until(&client, capture.samples.len() / 4).await;
    until(&client, |status| status.subscribers == 1 && status.maps.is_some_and(|maps| maps.overlapping > 100)).await;
    flood.abort();
    drop((silent, _unread, rude));
    service.terminate().await;
    assert_eq!(frames_of(&reading.await.unwrap().0), frames_sent(&capture));
}

#[tokio::test]
async fn requests_are_taken_up_to_their_limits() {
    let (scenario, _) = simulation(1e-3);
    let service = Service::live("-", &scenario, &[]);
    let client = service.client().await;
    for (count, code) in [(4096, Code::Ok), (4097, Code::InvalidArgument)] {
        let (sender, mut responses) = client.schedule().await.unwrap();
        sender.send(map_frames(&vec![Vec::new(); count])).await.unwrap();
        assert_eq!(refusal(responses.message().await.map_err(Into::into)).0, code);
    }
    // The field's tag and length take five bytes.
    for (bytes, code) in [((4 << 20) - 5, Code::NotFound), ((4 << 20) - 4, Code::OutOfRange)] {
        assert_eq!(refusal(client.status(&"x".repeat(bytes)).await).0, code);
    }
    let wide = |id: u8| ucd_frame(&profiles::qam16(id, 30_000_000 + u32::from(id), 5_120_000).encode());
    for (count, code, channels) in [(255, Code::ResourceExhausted, 0), (80, Code::Ok, 80)] {
        let request = v1::ConfigureRequest { channels: (1..=count).map(wide).collect(), ..Default::default() };
        assert_eq!(
            (refusal(client.configure(request).await).0, status(&client).await.channels.len()),
            (code, channels)
        );
    }
    let watchers = join_all((0..64).map(|_| client.watch_spectrum(Default::default()))).await;
    assert!(watchers.iter().all(Result::is_ok));
    assert_eq!(refusal(client.watch_spectrum(Default::default()).await).0, Code::ResourceExhausted);

    let busy = service.client().await;
    let mut calls = Vec::from_iter(join_all((0..512).map(|_| busy.schedule())).await.into_iter().map(Result::unwrap));
    assert!(tokio::time::timeout(Duration::from_millis(300), busy.status("")).await.is_err());
    calls.truncate(500);
    status(&busy).await;
}

#[tokio::test]
async fn health_checks_which_need_no_right_must_be_small() {
    let service = Service::recording(NAME, &[]);
    let channel = tonic::transport::Endpoint::new(format!("http://{}", service.address)).unwrap().connect_lazy();
    // The field's tag and length take three bytes.
    for (bytes, code) in [(4093, Code::NotFound), (4094, Code::OutOfRange)] {
        let answer = HealthClient::new(channel.clone()).check(HealthCheckRequest { service: "x".repeat(bytes) }).await;
        assert_eq!(answer.unwrap_err().code(), code);
    }
}

#[test]
fn connections_are_taken_up_to_their_limit_under_the_usual_limit_of_open_files() {
    rlimit::increase_nofile_limit(4096).unwrap();
    let (meta, plan) = (reference(NAME, "sigmf-meta"), reference(NAME, "plan.pcap"));
    let arguments = ["serve", "--listen=127.0.0.1:0", "--backend=cpu", "--feed", &meta, "--plan", &plan];
    let service = Service::spawn(limited("-Sn 1024", &arguments));
    // A connection that is taken gets the service's HTTP/2 settings.
    let connect = || {
        let mut stream = TcpStream::connect(&service.address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        (stream.read(&mut [0]).unwrap() > 0).then_some(stream)
    };
    let mut taken = Vec::from_iter(std::iter::from_fn(connect).take(2000));
    assert_eq!(taken.len(), 1024);
    taken.pop();
    let pause = |_| std::thread::sleep(Duration::from_millis(10));
    assert!((0..1000).map(pause).any(|()| connect().is_some()));
}
