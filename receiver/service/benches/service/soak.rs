//! Half an hour of a light live feed, while subscribers, a channel and the sender come and go, and the clocks wrap.

use std::collections::HashMap;

use headwater_engine::docsis::Message;
use headwater_iq::Datatype;
use headwater_sim::{Block, Scenario, Simulation, profiles};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::*;

const RATE_HZ: f64 = 640e3;
const CENTRE_HZ: u32 = 20_000_000;
const STEADY: u8 = 1;
const VISITOR: u8 = 2;
/// The visiting channel stays for this long, and then stays away for as long.
const VISIT_S: f64 = 1.7;
const RECONNECT_S: f64 = 47.0;
const ROWS: usize = 10;
/// How much more memory the last third of the run may take than the middle one. In the first, the history fills.
const FLAT_MIB: f64 = 4.0;

pub async fn run(duration_s: f64) -> Result<()> {
    let mut scenario = Scenario { duration_s, ..Scenario::named("qam64-atdma")? };
    (scenario.feed.sample_rate_hz, scenario.feed.centre_hz) = (RATE_HZ, CENTRE_HZ.into());
    let ucds = [(STEADY, CENTRE_HZ - 150_000), (VISITOR, CENTRE_HZ + 150_000)]
        .map(|(id, frequency_hz)| profiles::qam16(id, frequency_hz, 160_000));
    scenario.channels = ucds.clone().map(Into::into).into();
    let flags = format!(
        "--feed=tcp-listen://127.0.0.1:0 --http=127.0.0.1:0 --batch=2ms --sample-rate={RATE_HZ} \
         --frequency={CENTRE_HZ} --format={} --timestamp={}",
        Datatype::from(scenario.feed.format),
        scenario.feed.timestamp
    );
    let service = Service::start(&Vec::from_iter(flags.split(' ')))?;
    let client = Client::connect(&service.address).await?;
    let [steady, visitor] = ucds.map(|ucd| v1::ConfigureRequest {
        channels: vec![v1::ChannelConfig { form: Some(v1::channel_config::Form::UcdFrame(ucd.encode())) }],
        ..Default::default()
    });
    let removal = v1::ConfigureRequest { remove_channel_ids: vec![VISITOR.into()], ..Default::default() };
    client.configure(steady).await?;
    let (mut witness, (sender, mut answers)) = (Witness::join(&client).await?, client.schedule().await?);
    let (visited, mut visits) = mpsc::unbounded_channel();
    for lane in 0..3 {
        tokio::spawn(come_and_go(service.address.clone(), lane, visited.clone()));
    }

    println!("\nSoak, {duration_s} s\nminute   reports   dropped   resident MiB");
    let mut feed = TcpStream::connect(&service.feed_address).await?;
    let (start, mut present, mut changes, mut connections) = (Instant::now(), false, 0, 1);
    let (mut scheduled, mut resident, mut rows) = (0, Vec::new(), 0);
    for Block { plan, expected, first_sample, samples } in Simulation::new(&scenario, 1)? {
        let time_s = first_sample as f64 / RATE_HZ;
        let wanted = |channel_id| channel_id == STEADY || present;
        let is_due = |frame: &Vec<u8>| matches!(Message::parse(frame), Ok(Message::Map(map)) if wanted(map.channel_id));
        let maps = plan.into_iter().filter(is_due);
        let maps = maps.map(|frame| v1::Allocation { form: Some(v1::allocation::Form::MapFrame(frame)) });
        sender.send(v1::ScheduleRequest { maps: maps.collect(), ..Default::default() }).await?;
        let problems = answers.message().await?.context("the schedule stream ended")?.problems;
        ensure!(problems.is_empty(), "{problems:?}");
        for want in expected.into_iter().filter(|want| wanted(want.channel_id)) {
            scheduled += 1;
            let frames = want.frames.into_iter().map(|frame| frame.0);
            witness.awaited.extend((want.channel_id == STEADY).then(|| (want.minislot, frames.collect())));
        }
        if time_s >= VISIT_S * f64::from(changes) {
            client.configure(if present { removal.clone() } else { visitor.clone() }).await?;
            (present, changes) = (!present, changes + 1);
        }
        if time_s >= RECONNECT_S * f64::from(connections) {
            (feed, connections) = (TcpStream::connect(&service.feed_address).await?, connections + 1);
        }
        witness.listen(start + Duration::from_secs_f64(time_s)).await?;
        feed.write_all(&samples).await?;
        if time_s >= resident.len() as f64 {
            resident.push(service.memory_mib("VmRSS:")?);
        }
        if time_s >= duration_s * (rows as f64 + 0.99) / ROWS as f64 {
            let (status, mib) = (service.status().await?, service.memory_mib("VmRSS:")?);
            println!("{:6.0} {:9} {:9} {mib:14.1}", time_s / 60.0, status.reports, status.dropped_opportunities);
            rows += 1;
        }
    }
    // Silence takes the last bursts through the filters.
    feed.write_all(&vec![0; SAMPLE_BYTES * RATE_HZ as usize / 4]).await?;
    witness.listen(Instant::now() + Duration::from_secs(5)).await?;

    let (status, mut subscribers) = (service.status().await?, 0);
    while let Ok(visit) = visits.try_recv() {
        subscribers += visit.map(|()| 1)?;
    }
    let Witness { reports, wraps, frames, lost_frames, .. } = witness;
    let (dropped, shed) = (status.dropped_opportunities, status.feed.unwrap_or_default().shed_batches);
    let peak =
        |third: usize| resident[third * resident.len() / 3..][..resident.len() / 3].iter().copied().fold(0.0, f64::max);
    println!(
        "{subscribers} subscribers, {changes} changes of channel, {connections} senders, {wraps} wraps of the clock"
    );
    println!("{scheduled} opportunities: {reports} reported, {dropped} dropped");
    println!("the steady channel lost {lost_frames} of {frames} frames; {shed} batches were shed");
    println!("peak memory by thirds: {:.1}, {:.1} and {:.1} MiB", peak(0), peak(1), peak(2));
    ensure!(reports + dropped == scheduled && reports == status.reports, "some opportunities are not accounted for");
    ensure!(lost_frames == 0 || shed > 0, "frames were lost");
    ensure!(peak(2) <= peak(1) + FLAT_MIB, "memory is not flat");
    Ok(())
}

/// The subscriber that stays, and holds the steady channel's reports against what was sent.
struct Witness {
    subscription: headwater_client::Subscription,
    /// The frames sent, by minislot.
    awaited: HashMap<u32, Vec<Vec<u8>>>,
    reports: u64,
    frames: usize,
    lost_frames: usize,
    timestamp: u32,
    wraps: u32,
}

impl Witness {
    async fn join(client: &Client) -> Result<Self> {
        let (subscription, awaited) = (client.subscribe(Default::default()).await?, HashMap::new());
        Ok(Self { subscription, awaited, reports: 0, frames: 0, lost_frames: 0, timestamp: 0, wraps: 0 })
    }

    async fn listen(&mut self, until: Instant) -> Result<()> {
        while let Ok(batch) = tokio::time::timeout_at(until.into(), self.subscription.next()).await {
            for report in batch?.context("the reports ended")?.reports {
                ensure!(report.sequence == self.reports, "report {} was missed", self.reports);
                self.reports += 1;
                if report.channel_id == u32::from(STEADY) {
                    let sent = self.awaited.remove(&report.minislot).context("a report has no opportunity")?;
                    self.frames += sent.len();
                    let came = |sent: &Vec<u8>| report.frames.iter().any(|frame| frame.data == *sent);
                    self.lost_frames += sent.iter().filter(|sent| !came(sent)).count();
                    let timestamp = report.time.unwrap_or_default().timestamp;
                    self.wraps += u32::from(timestamp < std::mem::replace(&mut self.timestamp, timestamp));
                }
            }
        }
        Ok(())
    }
}

/// One client after another. Some ask for symbols or spectra, some read nothing, and all leave without a word.
async fn come_and_go(address: String, lane: u64, visited: mpsc::UnboundedSender<Result<()>>) {
    for number in lane.. {
        let visit = async {
            let client = Client::connect(&address).await?;
            let request = v1::SubscribeRequest { include_symbols: number % 5 == 0, ..Default::default() };
            let mut subscription = client.subscribe(request).await?;
            let _spectra = client.watch_spectrum(v1::WatchSpectrumRequest { bins: 64, ..Default::default() }).await?;
            let stay = Duration::from_millis(300 + number % 7 * 600);
            if number % 3 == 0 {
                sleep(stay).await;
            } else {
                drop(timeout(stay, async { while let Ok(Some(_)) = subscription.next().await {} }).await);
            }
            Ok(())
        };
        if visited.send(visit.await).is_err() {
            return;
        }
    }
}
