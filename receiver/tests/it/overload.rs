//! A live port on a CPU that is too slow for its troubled channels, in virtual time.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use headwater_engine::{Overload, PortCounters, Relief, Status};
use headwater_phy::{Backend, BackendError, BackendInfo, Batch, BatchOutput, Usage};
use headwater_sim::{Ingress, LateModem, Scenario, Step, score};

use crate::harness::{CPU, Case, finish, observed, scenario};

const SYMBOL_RATE_HZ: u32 = 1_280_000;
const QUEUE_BATCHES: usize = 100;
const HEALTHY: u8 = 1;
/// About what a retry takes, in symbols.
const RETRY_SYMBOLS: u64 = 4000;

/// Counts the symbols that a backend is asked to search and to receive, and its retries.
struct Metered(Box<dyn Backend>, Arc<AtomicU64>);

impl Backend for Metered {
    fn info(&self) -> BackendInfo {
        self.0.info()
    }

    fn depth(&self) -> usize {
        self.0.depth()
    }

    fn submit(&mut self, batch: Batch) -> Result<(), BackendError> {
        self.1.fetch_add(
            batch.bursts.iter().map(|job| job.spec.symbols() as u64 + u64::from(job.spec.window().late_symbols)).sum(),
            Relaxed,
        );
        self.0.submit(batch)
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        let output = self.0.collect()?;
        self.1.fetch_add(output.as_ref().map_or(0, |output| u64::from(output.retries) * RETRY_SYMBOLS), Relaxed);
        Ok(output)
    }

    fn usage(&self) -> Usage {
        self.0.usage()
    }
}

/// Four loaded channels: a healthy one, a mistimed one, a jammed one, and one of nothing but ranging regions.
fn troubled_port() -> Scenario {
    let mut port = scenario("48-channels", 0.4);
    port.channels.truncate(4);
    (port.feed.sample_rate_hz, port.feed.centre_hz) = (7.68e6, 9.8e6);
    assert_eq!(port.channels[0].ucd.symbol_rate_hz, SYMBOL_RATE_HZ);
    port.traffic.modems = 2;
    port.channels[1].late_modem = Some(LateModem { modem: 1, late_s: 8e-6 });
    port.channels[2].ingress = vec![Ingress { offset_hz: 0.0, level_db: -12.0, bandwidth_hz: 600e3, period_s: None }];
    port.channels[3].steps = Some(vec![Step::EmptyInitialMaintenance, Step::Join]);
    port
}

struct Outcome {
    healthy_frames_lost: usize,
    batches_shed: usize,
    channels_shed: Vec<u8>,
    counters: PortCounters,
}

/// The CPU is as fast as so many healthy channels need. Without `relief`, the port can only shed batches.
fn run(case: &Case, channels_held: f64, relief: bool) -> Outcome {
    let symbols = Arc::new(AtomicU64::new(0));
    let mut port = case.port(|feed| Box::new(Metered(CPU(feed), symbols.clone())), usize::MAX);
    let (batch_s, batch_samples) = (case.config.batch_s, case.config.feed_spec().unwrap().max_batch_samples);
    let batches = case.len().div_ceil(batch_samples);
    let mut overload = Overload::new(QUEUE_BATCHES, batch_s);
    let (mut now_s, mut next, mut batches_shed, mut channels_shed) = (0f64, 0, 0, Vec::new());
    while next < batches {
        now_s = now_s.max((next + 1) as f64 * batch_s);
        let backlog = ((now_s / batch_s) as usize).clamp(next + 1, batches) - next - 1;
        let verdict = overload.judge(now_s, backlog);
        port.set_relief(if relief { verdict.relief } else { Relief(0) });
        case.feed(&mut port, next * batch_samples..(next + 1) * batch_samples);
        port.drain().unwrap();
        now_s += symbols.swap(0, Relaxed) as f64 / (channels_held * f64::from(SYMBOL_RATE_HZ));
        channels_shed.extend(port.shed_channels());
        let shed = if verdict.sheds_batches { backlog } else { 0 };
        batches_shed += shed;
        next += 1 + shed;
    }
    channels_shed.sort_unstable();
    channels_shed.dedup();

    let reports = finish(&mut port);
    let unheard = reports.iter().flat_map(|batch| &batch.reports).filter(|report| report.status == Status::NoSamples);
    assert!(batches_shed > 0 || unheard.count() as u64 == port.counters().shed_opportunities);
    let mut reports = observed(&reports);
    assert_eq!(reports.len(), case.capture.expected.len());
    reports.retain(|report| report.channel_id == HEALTHY);
    let sent = Vec::from_iter(case.capture.expected.iter().filter(|sent| sent.channel_id == HEALTHY).cloned());
    let healthy = score(&sent, &reports, 1.0);
    assert!(healthy.frames_sent > 500);
    let healthy_frames_lost = healthy.frames_sent - healthy.frames_received;
    Outcome { healthy_frames_lost, batches_shed, channels_shed, counters: port.counters() }
}

#[test]
fn a_healthy_channel_loses_nothing_beside_a_mistimed_a_jammed_and_an_all_ranging_one() {
    let case = Case::simulated(&troubled_port(), 1);

    // With time for the bursts themselves, retries are all that is given up.
    let ample = run(&case, 4.3, true);
    assert_eq!((ample.healthy_frames_lost, ample.batches_shed, ample.channels_shed), (0, 0, vec![]));
    assert!(ample.counters.retries > 0 && ample.counters.retries_skipped > 0, "{:?}", ample.counters);

    let short = run(&case, 1.3, true);
    assert_eq!((short.healthy_frames_lost, short.batches_shed, short.channels_shed), (0, 0, vec![2, 3, 4]));

    let without_relief = run(&case, 1.3, false);
    assert!(without_relief.healthy_frames_lost > 100 && without_relief.batches_shed > 0);

    // Only where it does not fit alone does it lose bursts too.
    let starved = run(&case, 0.6, true);
    assert!(starved.batches_shed > 0 && !starved.channels_shed.contains(&HEALTHY));
}
