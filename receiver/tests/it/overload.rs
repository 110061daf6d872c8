//! A live port on a CPU that is too slow for its troubled channels, in virtual time.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::mpsc::channel;

use headwater_engine::{OverloadPolicy, Port, ReportBatch, SheddingLevel, Status};
use headwater_phy::Batch;
use headwater_sim::{Ingress, LateModem, Scenario, Step, score};

use crate::support::*;

const SYMBOL_RATE_HZ: u32 = 1_280_000;
const SAMPLE_RATE_HZ: f64 = 7.68e6;
const QUEUE_BATCHES: usize = 100;
const HEALTHY_CHANNEL: u8 = 1;
/// A retry takes about as long as receiving this many symbols.
const RETRY_SYMBOLS: u64 = 4000;

/// Four loaded channels: a healthy one, a mistimed one, a jammed one, and one of nothing but ranging regions.
fn troubled_port() -> Scenario {
    let mut port = scenario("48-channels", 0.4);
    port.channels.truncate(4);
    port.feed.sample_rate_hz = SAMPLE_RATE_HZ;
    port.feed.centre_hz = 9.8e6;
    assert_eq!(port.channels[0].ucd.symbol_rate_hz, SYMBOL_RATE_HZ);
    port.traffic.modems = 2;
    port.channels[1].late_modem = Some(LateModem { modem: 1, late_s: 8e-6 });
    port.channels[2].ingress = vec![Ingress { offset_hz: 0.0, level_db: -12.0, bandwidth_hz: 600e3, period_s: None }];
    port.channels[3].steps = Some(vec![Step::EmptyInitialMaintenance, Step::Join]);
    port
}

/// The symbols that a batch asks the backend to search and to receive. A ranging region is searched once, and here
/// holds at most one burst, so only its first job has work.
fn work_symbols(batch: &Batch) -> u64 {
    let working = batch.bursts.iter().filter(|job| job.spec.peak_rank().is_none_or(|rank| rank == 0));
    working.map(|job| job.spec.symbols() as u64 + u64::from(job.spec.window().late_symbols)).sum()
}

/// What a port may give up when it falls behind.
#[derive(Clone, Copy, PartialEq)]
enum Shedding {
    /// First retries, then troubled channels, then whole batches, as in the service.
    Gradual,
    BatchesOnly,
}

/// A port whose feed has ended, with what it shed on the way.
struct OverloadedRun {
    port: Port,
    reports: Vec<ReportBatch>,
    /// The samples of the batches that were shed.
    shed_samples: Vec<Range<i64>>,
    shed_channels: BTreeSet<u8>,
}

impl OverloadedRun {
    /// Feeds a case in real time to a CPU that can just keep up with `capacity_channels` healthy channels.
    fn new(case: &TestCase, capacity_channels: f64, shedding: Shedding) -> Self {
        let (sender, submitted_work) = channel();
        let mut port = case.port(|feed| spy_on(CPU(feed), move |batch| sender.send(work_symbols(batch)).unwrap()));
        let batch_s = case.config.batch_s;
        let batches = case.sample_count().div_ceil(case.batch_samples());
        let first_sample_of = |batch: usize| (batch * case.batch_samples()) as i64;
        let mut overload = OverloadPolicy::new(QUEUE_BATCHES, batch_s);
        let mut shed_samples = Vec::new();
        let mut shed_channels = BTreeSet::new();
        let mut now_s = 0f64;
        let mut next_batch = 0;
        while next_batch < batches {
            // The port waits until the whole batch has arrived.
            now_s = now_s.max((next_batch + 1) as f64 * batch_s);
            let arrived_batches = ((now_s / batch_s) as usize).clamp(next_batch + 1, batches);
            let decision = overload.update(now_s, arrived_batches - next_batch - 1);
            port.set_shedding_level(if shedding == Shedding::Gradual { decision.level } else { SheddingLevel::NONE });

            let earlier_retries = port.counters().retries;
            case.feed_batch(&mut port, next_batch);
            port.collect_in_flight().unwrap();
            let retries = port.counters().retries - earlier_retries;
            let symbols = submitted_work.try_iter().sum::<u64>() + retries * RETRY_SYMBOLS;
            now_s += symbols as f64 / (capacity_channels * f64::from(SYMBOL_RATE_HZ));

            shed_channels.extend(port.shed_channels());
            next_batch += 1;
            if decision.sheds_batches {
                shed_samples.push(first_sample_of(next_batch)..first_sample_of(arrived_batches));
                next_batch = arrived_batches;
            }
        }
        let reports = finish(&mut port);
        let run = Self { port, reports, shed_samples, shed_channels };
        run.assert_shed_bursts_are_reported_and_counted(case);
        run
    }

    fn assert_shed_bursts_are_reported_and_counted(&self, case: &TestCase) {
        let mut without_samples = 0;
        let mut in_shed_batches = 0;
        for channel in self.port.channels() {
            let id = channel.channel_id;
            let reports = Vec::from_iter(reports_in(&self.reports).filter(|report| report.channel_id == id));
            let expected = case.capture.expected.iter().filter(|want| want.channel_id == id);
            let has_each_once = reports.iter().map(|report| report.minislot).eq(expected.map(|want| want.minislot));
            assert!(has_each_once, "channel {id}");

            // An opportunity ends where the next starts, or before.
            let ends = reports.iter().skip(1).map(|next| next.sample).chain([case.sample_count() as i64]);
            for (report, end) in reports.iter().zip(ends) {
                let start = report.sample;
                let is_wholly_shed = self.shed_samples.iter().any(|shed| shed.start <= start && end <= shed.end);
                let is_partly_shed = self.shed_samples.iter().any(|shed| shed.start < end && start < shed.end);
                if report.status == Status::NoSamples {
                    assert!(is_partly_shed || self.shed_channels.contains(&id), "{report:?}");
                    in_shed_batches += u64::from(is_partly_shed);
                } else {
                    assert!(!is_wholly_shed, "{report:?}");
                }
            }

            let count = reports.iter().filter(|report| report.status == Status::NoSamples).count() as u64;
            assert_eq!(channel.counters.reports(Status::NoSamples), count, "channel {id}");
            without_samples += count;
        }
        assert_eq!(in_shed_batches > 0, !self.shed_samples.is_empty());
        // The port's own counter is for those of shed channels, unless their samples were missing anyway.
        let counted = self.port.counters().shed_opportunities;
        assert!((without_samples - in_shed_batches..=without_samples).contains(&counted), "{counted} were counted");
        assert_eq!(counted > 0, !self.shed_channels.is_empty());
    }

    fn healthy_frames_lost(&self, case: &TestCase) -> usize {
        let mut reports = observed(&self.reports);
        assert_eq!(reports.len(), case.capture.expected.len());
        reports.retain(|report| report.channel_id == HEALTHY_CHANNEL);
        let mut expected = case.capture.expected.clone();
        expected.retain(|want| want.channel_id == HEALTHY_CHANNEL);
        let score = score(&expected, &reports, ANY_LOSS);
        assert!(score.frames_sent > 500);
        score.frames_sent - score.frames_received
    }
}

#[test]
fn a_healthy_channel_loses_nothing_beside_a_mistimed_a_jammed_and_an_all_ranging_one() {
    let case = TestCase::simulated(&troubled_port(), 1);

    // With time for the bursts themselves, retries are all that is given up.
    let fast = OverloadedRun::new(&case, 4.3, Shedding::Gradual);
    assert_eq!(fast.healthy_frames_lost(&case), 0);
    assert!(fast.shed_samples.is_empty() && fast.shed_channels.is_empty());
    let counters = fast.port.counters();
    assert!(counters.retries > 0 && counters.retries_skipped > 0, "{counters:?}");

    // With time for little more than one channel, the three troubled ones are shed.
    let slow = OverloadedRun::new(&case, 1.3, Shedding::Gradual);
    assert_eq!(slow.healthy_frames_lost(&case), 0);
    assert!(slow.shed_samples.is_empty());
    assert_eq!(slow.shed_channels, BTreeSet::from([2, 3, 4]));

    let slow_without_steps = OverloadedRun::new(&case, 1.3, Shedding::BatchesOnly);
    assert!(slow_without_steps.healthy_frames_lost(&case) > 100 && !slow_without_steps.shed_samples.is_empty());

    // The healthy channel loses bursts only if the CPU is too slow for it alone.
    let too_slow = OverloadedRun::new(&case, 0.6, Shedding::Gradual);
    assert!(too_slow.healthy_frames_lost(&case) > 0 && !too_slow.shed_samples.is_empty());
    assert!(!too_slow.shed_channels.contains(&HEALTHY_CHANNEL));
}
