//! Half an hour of a light live feed, while subscribers, a channel and the sender come and go, and the clocks wrap.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use headwater_client::{Client, Subscription, v1};
use headwater_engine::Ucd;
use headwater_engine::docsis::Message;
use headwater_iq::Datatype;
use headwater_sim::{Block, Scenario, Simulation, profiles};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use crate::process::ServiceProcess;
use crate::workload::SAMPLE_BYTES;

const RATE_HZ: f64 = 640e3;
const CENTRE_HZ: u32 = 20_000_000;
/// The two channels lie this far on either side of the centre.
const CHANNEL_OFFSET_HZ: u32 = 150_000;
const SYMBOL_RATE_HZ: u32 = 160_000;
/// The ID of the channel that is always there.
const STEADY_CHANNEL: u8 = 1;
/// The ID of the channel that is added and removed in turn.
const TOGGLED_CHANNEL: u8 = 2;
const TOGGLE_INTERVAL_S: f64 = 1.7;
/// The feed's sender makes a new connection this often.
const RECONNECT_INTERVAL_S: f64 = 47.0;
const CONCURRENT_TRANSIENT_CLIENTS: u64 = 3;
const PRINTED_ROWS: u32 = 10;
/// How much more memory the last third of the run may take than the middle one. In the first, the history fills.
const MAX_GROWTH_MIB: f64 = 4.0;

/// What the run did to the service, and the service's memory meanwhile.
#[derive(Default)]
struct SoakRecord {
    scheduled_opportunities: u64,
    channel_toggles: u32,
    feed_connections: u32,
    transient_clients: u32,
    /// One reading for each second.
    resident_mib: Vec<f64>,
}

pub async fn run(duration_s: f64) -> Result<()> {
    let steady_ucd = profiles::qam16(STEADY_CHANNEL, CENTRE_HZ - CHANNEL_OFFSET_HZ, SYMBOL_RATE_HZ);
    let toggled_ucd = profiles::qam16(TOGGLED_CHANNEL, CENTRE_HZ + CHANNEL_OFFSET_HZ, SYMBOL_RATE_HZ);
    let mut scenario = Scenario { duration_s, ..Scenario::named("qam64-atdma")? };
    scenario.feed.sample_rate_hz = RATE_HZ;
    scenario.feed.centre_hz = CENTRE_HZ.into();
    scenario.channels = vec![steady_ucd.clone().into(), toggled_ucd.clone().into()];

    let service = start_service(&scenario)?;
    let client = service.connect().await?;
    client.configure(add_channel_request(&steady_ucd)).await?;
    let mut checker = ReportChecker::subscribe(&client).await?;
    let (outcome_sender, mut client_outcomes) = mpsc::unbounded_channel();
    for first_number in 0..CONCURRENT_TRANSIENT_CLIENTS {
        tokio::spawn(run_transient_clients(service.grpc_address.clone(), first_number, outcome_sender.clone()));
    }

    println!("\nSoak, {duration_s} s\nminute   reports   dropped   resident MiB");
    let mut record = play(&scenario, &toggled_ucd, &service, &client, &mut checker).await?;
    let status = service.status().await?;
    while let Ok(outcome) = client_outcomes.try_recv() {
        outcome?;
        record.transient_clients += 1;
    }
    check_results(&record, &checker, status)
}

fn start_service(scenario: &Scenario) -> Result<ServiceProcess> {
    let flags = format!(
        "--feed=tcp-listen://127.0.0.1:0 --http=127.0.0.1:0 --batch=2ms --sample-rate={RATE_HZ} \
         --frequency={CENTRE_HZ} --format={} --timestamp={}",
        Datatype::from(scenario.feed.format),
        scenario.feed.timestamp
    );
    ServiceProcess::start(&Vec::from_iter(flags.split(' ')))
}

fn add_channel_request(ucd: &Ucd) -> v1::ConfigureRequest {
    let channel = v1::ChannelConfig { form: Some(v1::channel_config::Form::UcdFrame(ucd.encode())) };
    v1::ConfigureRequest { channels: vec![channel], ..Default::default() }
}

/// A request with those of `frames` that are MAPs of a configured channel.
fn schedule_request(frames: Vec<Vec<u8>>, is_configured: impl Fn(u8) -> bool) -> v1::ScheduleRequest {
    let maps = frames
        .into_iter()
        .filter(|frame| matches!(Message::parse(frame), Ok(Message::Map(map)) if is_configured(map.channel_id)))
        .map(|frame| v1::Allocation { form: Some(v1::allocation::Form::MapFrame(frame)) });
    v1::ScheduleRequest { maps: maps.collect(), ..Default::default() }
}

/// Sends the scenario's MAPs and samples in real time, while it toggles a channel and reconnects the feed.
async fn play(
    scenario: &Scenario,
    toggled_ucd: &Ucd,
    service: &ServiceProcess,
    client: &Client,
    checker: &mut ReportChecker,
) -> Result<SoakRecord> {
    let (map_sender, mut map_answers) = client.schedule().await?;
    let mut feed = TcpStream::connect(&service.feed_address).await?;
    let mut record = SoakRecord { feed_connections: 1, ..SoakRecord::default() };
    let mut has_toggled_channel = false;
    let mut printed_rows = 0;
    let start = Instant::now();
    for Block { plan, expected, first_sample, samples } in Simulation::new(scenario, 1)? {
        let time_s = first_sample as f64 / RATE_HZ;
        let is_configured = |channel_id| channel_id == STEADY_CHANNEL || has_toggled_channel;
        map_sender.send(schedule_request(plan, is_configured)).await?;
        let problems = map_answers.message().await?.context("the schedule stream ended")?.problems;
        ensure!(problems.is_empty(), "{problems:?}");
        for sent in expected.into_iter().filter(|sent| is_configured(sent.channel_id)) {
            record.scheduled_opportunities += 1;
            if sent.channel_id == STEADY_CHANNEL {
                checker.sent_frames.insert(sent.minislot, sent.frames.into_iter().map(|frame| frame.0).collect());
            }
        }

        if time_s >= TOGGLE_INTERVAL_S * f64::from(record.channel_toggles) {
            let request = if has_toggled_channel {
                v1::ConfigureRequest { remove_channel_ids: vec![TOGGLED_CHANNEL.into()], ..Default::default() }
            } else {
                add_channel_request(toggled_ucd)
            };
            client.configure(request).await?;
            has_toggled_channel = !has_toggled_channel;
            record.channel_toggles += 1;
        }
        if time_s >= RECONNECT_INTERVAL_S * f64::from(record.feed_connections) {
            feed = TcpStream::connect(&service.feed_address).await?;
            record.feed_connections += 1;
        }

        checker.check_until(start + Duration::from_secs_f64(time_s)).await?;
        feed.write_all(&samples).await?;

        if time_s >= record.resident_mib.len() as f64 {
            record.resident_mib.push(service.resident_mib()?);
        }
        // Each row is printed just before its part of the run ends, so that the last one is reached.
        if time_s >= scenario.duration_s * (f64::from(printed_rows) + 0.99) / f64::from(PRINTED_ROWS) {
            let status = service.status().await?;
            let mib = service.resident_mib()?;
            println!("{:6.0} {:9} {:9} {mib:14.1}", time_s / 60.0, status.reports, status.dropped_opportunities);
            printed_rows += 1;
        }
    }
    // A quarter of a second of silence takes the last bursts through the filters.
    feed.write_all(&vec![0; SAMPLE_BYTES * RATE_HZ as usize / 4]).await?;
    checker.check_until(Instant::now() + Duration::from_secs(5)).await?;
    Ok(record)
}

fn check_results(record: &SoakRecord, checker: &ReportChecker, status: v1::PortStatus) -> Result<()> {
    let &SoakRecord {
        scheduled_opportunities: scheduled, channel_toggles, feed_connections, transient_clients, ..
    } = record;
    let &ReportChecker { reports, clock_wraps, frames, lost_frames, .. } = checker;
    let dropped = status.dropped_opportunities;
    let shed = status.feed.unwrap_or_default().shed_batches;
    let readings = record.resident_mib.len();
    let [first_peak, middle_peak, last_peak] = [0, 1, 2].map(|third| {
        let in_third = &record.resident_mib[third * readings / 3..][..readings / 3];
        in_third.iter().copied().fold(0.0, f64::max)
    });
    println!(
        "{transient_clients} subscribers, {channel_toggles} changes of channel, {feed_connections} senders, \
         {clock_wraps} wraps of the clock"
    );
    println!("{scheduled} opportunities: {reports} reported, {dropped} dropped");
    println!("the steady channel lost {lost_frames} of {frames} frames; {shed} batches were shed");
    println!("peak memory by thirds: {first_peak:.1}, {middle_peak:.1} and {last_peak:.1} MiB");
    ensure!(reports + dropped == scheduled && reports == status.reports, "some opportunities are not accounted for");
    ensure!(lost_frames == 0 || shed > 0, "frames were lost");
    ensure!(last_peak <= middle_peak + MAX_GROWTH_MIB, "memory is not flat");
    Ok(())
}

/// The subscriber that stays for the whole run, and checks the steady channel's reports against what was sent.
struct ReportChecker {
    subscription: Subscription,
    /// The frames of each opportunity that has not been reported yet, by its minislot.
    sent_frames: HashMap<u32, Vec<Vec<u8>>>,
    reports: u64,
    frames: usize,
    lost_frames: usize,
    last_timestamp: u32,
    clock_wraps: u32,
}

impl ReportChecker {
    async fn subscribe(client: &Client) -> Result<Self> {
        Ok(Self {
            subscription: client.subscribe(Default::default()).await?,
            sent_frames: HashMap::new(),
            reports: 0,
            frames: 0,
            lost_frames: 0,
            last_timestamp: 0,
            clock_wraps: 0,
        })
    }

    async fn check_until(&mut self, deadline: Instant) -> Result<()> {
        while let Ok(batch) = tokio::time::timeout_at(deadline.into(), self.subscription.next()).await {
            for report in batch?.context("the reports ended")?.reports {
                ensure!(report.sequence == self.reports, "report {} was missed", self.reports);
                self.reports += 1;
                if report.channel_id == u32::from(STEADY_CHANNEL) {
                    self.check_steady_report(&report)?;
                }
            }
        }
        Ok(())
    }

    fn check_steady_report(&mut self, report: &v1::Report) -> Result<()> {
        let sent = self.sent_frames.remove(&report.minislot).context("a report has no opportunity")?;
        let was_received = |sent: &Vec<u8>| report.frames.iter().any(|frame| frame.data == *sent);
        self.frames += sent.len();
        self.lost_frames += sent.iter().filter(|sent| !was_received(sent)).count();
        let timestamp = report.time.unwrap_or_default().timestamp;
        if timestamp < self.last_timestamp {
            self.clock_wraps += 1;
        }
        self.last_timestamp = timestamp;
        Ok(())
    }
}

/// Runs one short-lived client after another, and sends the outcome of each.
async fn run_transient_clients(address: String, first_number: u64, outcomes: mpsc::UnboundedSender<Result<()>>) {
    for number in first_number.. {
        if outcomes.send(run_transient_client(&address, number).await).is_err() {
            return;
        }
    }
}

/// Subscribes and watches the spectrum for a while, and then just drops the connection. `number` picks how long the
/// client stays, whether it asks for symbols, and whether it reads anything.
async fn run_transient_client(address: &str, number: u64) -> Result<()> {
    let stay = Duration::from_millis(300 + number % 7 * 600);
    let include_symbols = number.is_multiple_of(5);
    let is_stalled = number.is_multiple_of(3);
    let client = Client::connect(address).await?;
    let mut subscription = client.subscribe(v1::SubscribeRequest { include_symbols, ..Default::default() }).await?;
    let _spectra = client.watch_spectrum(v1::WatchSpectrumRequest { bins: 64, ..Default::default() }).await?;
    if is_stalled {
        sleep(stay).await;
    } else {
        let read_all = async { while let Ok(Some(_)) = subscription.next().await {} };
        let _ = timeout(stay, read_all).await;
    }
    Ok(())
}
