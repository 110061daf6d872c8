//! Scores a receiver's reports against the expected ones.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fmt;

use headwater_standards::{Crc, Status};

use crate::expected::{Expected, ExpectedQueueRequest, ExpectedRequest, ExpectedSegment, Hex};
use crate::observed::Observed;

/// How many faults a score prints.
const PRINTED_FAULTS: usize = 10;

/// A measurement in the reports, and the limit on its RMS error.
struct EstimateCheck {
    /// The quantity, with the unit of its limit.
    name: &'static str,
    /// Shorter bursts are not scored.
    min_symbols: usize,
    max_rms_error: f64,
    true_value: fn(&Expected) -> Option<f64>,
    measured_value: fn(&Observed) -> Option<f64>,
    /// The factor from the report's unit to the limit's, at a symbol rate in Hz.
    unit_factor: fn(f64) -> f64,
}

const ESTIMATE_CHECKS: [EstimateCheck; 4] = [
    EstimateCheck {
        name: "timing (symbols)",
        min_symbols: 0,
        max_rms_error: 0.02,
        true_value: |expected| expected.timing_error_ns,
        measured_value: |observed| observed.timing_error_ns,
        unit_factor: |symbol_rate_hz| 1e-9 * symbol_rate_hz,
    },
    EstimateCheck {
        name: "frequency (ppm of the symbol rate)",
        min_symbols: 256,
        max_rms_error: 20.0,
        true_value: |expected| expected.frequency_error_hz,
        measured_value: |observed| observed.frequency_error_hz,
        unit_factor: |symbol_rate_hz| 1e6 / symbol_rate_hz,
    },
    EstimateCheck {
        name: "power (dB)",
        min_symbols: 0,
        max_rms_error: 0.25,
        true_value: |expected| expected.power_dbfs,
        measured_value: |observed| observed.power_dbfs,
        unit_factor: |_| 1.0,
    },
    EstimateCheck {
        name: "MER (dB)",
        min_symbols: 256,
        max_rms_error: 1.0,
        true_value: |expected| expected.mer_db,
        measured_value: |observed| observed.mer_db,
        unit_factor: |_| 1.0,
    },
];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Score {
    /// A sentence for each thing that is wrong. The score passes if there are none.
    pub faults: Vec<String>,
    pub frames_sent: usize,
    pub frames_received: usize,
    /// The RMS error of each estimate whose true values are known, after its name and unit.
    pub rms_errors: Vec<(&'static str, f64)>,
}

/// Passes if every opportunity is reported once and in order, no frame is invented, at most `max_loss_fraction` of the
/// frames are missing, and the bursts that came through are reported correctly and measured within the limits.
pub fn score(expected: &[Expected], reports: &[Observed], max_loss_fraction: f64) -> Score {
    let mut score = Score { faults: order_faults(expected, reports), ..Score::default() };
    let reports_by_opportunity: HashMap<_, _> =
        reports.iter().map(|report| ((report.channel_id, report.minislot), report)).collect();
    // The opportunities and the bursts that lost no frame.
    let mut complete = Vec::new();
    for expected in expected {
        score.frames_sent += expected.frames.len();
        let Some(&observed) = reports_by_opportunity.get(&(expected.channel_id, expected.minislot)) else { continue };
        if expected.flow.is_some() {
            // Its frames are scored with its flow.
            if max_loss_fraction == 0.0 || observed.status == Status::Ok {
                score.check_fields(expected, observed);
                complete.push((expected, observed));
            }
            continue;
        }
        let arrived = expected.frames.iter().filter(|Hex(frame)| times_delivered(observed, frame) > 0).count();
        score.frames_received += arrived;
        if has_invented_frame(expected, observed) {
            score.add_fault(expected, "a frame was delivered that was not sent");
        }
        if arrived == expected.frames.len() {
            score.check_fields(expected, observed);
            complete.push((expected, observed));
        }
        if expected.may_deliver.is_none() && observed.bursts().count() > expected.bursts.len().max(1) {
            score.add_fault(expected, "a burst was reported that was not sent");
        }
        for sent in &expected.bursts {
            if let Some(burst) = observed.bursts().find(|burst| has_frames_of(sent, burst)) {
                score.check_fields(sent, burst);
                complete.push((sent, burst));
            }
        }
    }
    score.check_flows(expected, reports);
    let missing = score.frames_sent - score.frames_received;
    if missing as f64 > max_loss_fraction * score.frames_sent as f64 {
        score.faults.push(format!("{missing} frames are missing"));
    }
    for check in &ESTIMATE_CHECKS {
        score.check_estimate(check, &complete);
    }
    score
}

/// A fault for each channel whose reports do not name exactly its opportunities, in order.
fn order_faults(expected: &[Expected], reports: &[Observed]) -> Vec<String> {
    #[derive(Default)]
    struct ChannelMinislots {
        scheduled: Vec<u32>,
        reported: Vec<u32>,
    }
    let mut channels = BTreeMap::<u8, ChannelMinislots>::new();
    for opportunity in expected {
        channels.entry(opportunity.channel_id).or_default().scheduled.push(opportunity.minislot);
    }
    for report in reports {
        channels.entry(report.channel_id).or_default().reported.push(report.minislot);
    }
    let mut faults = Vec::new();
    for (id, ChannelMinislots { scheduled, reported }) in channels {
        if scheduled != reported {
            faults.push(format!(
                "channel {id}: its {} reports are not its {} opportunities in order",
                reported.len(),
                scheduled.len()
            ));
        }
    }
    faults
}

/// The frames of all of a report's bursts.
fn delivered_frames(observed: &Observed) -> impl Iterator<Item = &[u8]> {
    observed.bursts().flat_map(|burst| &burst.frames).map(|(frame, _)| &frame[..])
}

fn times_delivered(observed: &Observed, frame: &[u8]) -> usize {
    delivered_frames(observed).filter(|&delivered| delivered == frame).count()
}

/// Whether one burst's own frames are those of `sent`.
fn has_frames_of(sent: &Expected, burst: &Observed) -> bool {
    burst.frames.iter().map(|(frame, _)| frame).eq(sent.frames.iter().map(|Hex(frame)| frame))
}

/// Whether any frame was delivered more often than it was sent.
fn has_invented_frame(expected: &Expected, observed: &Observed) -> bool {
    let times_sent = |frame: &[u8]| {
        let sent = expected.frames.iter().chain(expected.may_deliver.iter().flatten());
        sent.filter(|Hex(sent)| sent == frame).count()
    };
    delivered_frames(observed).any(|frame| times_delivered(observed, frame) > times_sent(frame))
}

impl Score {
    pub fn passed(&self) -> bool {
        self.faults.is_empty()
    }

    fn add_fault(&mut self, opportunity: &Expected, description: impl fmt::Display) {
        self.faults
            .push(format!("channel {}, minislot {}: {description}", opportunity.channel_id, opportunity.minislot));
    }

    /// Adds a fault if a value is `wanted`, and `actual` is another.
    fn check_equal<T: PartialEq + fmt::Debug>(
        &mut self,
        opportunity: &Expected,
        name: &str,
        wanted: Option<T>,
        actual: T,
    ) {
        if let Some(wanted) = wanted.filter(|wanted| *wanted != actual) {
            self.add_fault(opportunity, format_args!("{name} is {actual:?}, where {wanted:?} was expected"));
        }
    }

    /// Counts the frames of the bonded flows, and checks that each comes once, in its flow's order, with a report of its flow.
    fn check_flows(&mut self, expected: &[Expected], reports: &[Observed]) {
        let mut grants = Vec::from_iter(expected.iter().filter(|grant| grant.flow.is_some()));
        grants.sort_by_key(|grant| grant.order);
        let mut frames_to_come = HashMap::<_, VecDeque<_>>::new();
        for grant in &grants {
            frames_to_come.entry(grant.flow).or_default().extend(grant.frames.iter().map(|Hex(frame)| frame));
        }
        let grants: HashMap<_, _> =
            grants.into_iter().map(|grant| ((grant.channel_id, grant.minislot), grant)).collect();
        for report in reports {
            let Some(grant) = grants.get(&(report.channel_id, report.minislot)) else { continue };
            let to_come = frames_to_come.entry(grant.flow).or_default();
            for frame in delivered_frames(report) {
                if let Some(index) = to_come.iter().position(|&sent| sent == frame) {
                    to_come.drain(..=index);
                    self.frames_received += 1;
                } else {
                    self.add_fault(grant, "a bonded frame was not sent, or came twice or out of order");
                }
            }
        }
    }

    /// Checks the fields of a report that must be exact.
    fn check_fields(&mut self, expected: &Expected, observed: &Observed) {
        if expected.may_deliver.is_some() && observed.status == Status::NoEnergy {
            self.add_fault(expected, "a collision was taken for silence");
        }
        let requests: Vec<ExpectedRequest> = observed.requests.iter().map(|&request| request.into()).collect();
        let queue_requests = Vec::from_iter(observed.queue_requests.iter().copied().map(ExpectedQueueRequest::from));
        let segment = observed.segment.map(ExpectedSegment::from);
        let fragments: Vec<Hex> = observed.fragments.iter().cloned().map(Hex).collect();
        let fragments_match = expected.fragments.as_ref().is_none_or(|sent| *sent == fragments);
        let message_matches = expected.message.as_ref().is_none_or(|Hex(sent)| observed.message.as_ref() == Some(sent));
        let unchecked = observed.frames.iter().filter(|&&(_, crc)| crc == Crc::Unchecked).count();
        let codewords = observed.codewords.map_or(0, |counts| counts.clean + counts.corrected + counts.uncorrectable);
        self.check_equal(expected, "the SID and IUC", Some((expected.sid, expected.iuc)), (observed.sid, observed.iuc));
        self.check_equal(expected, "the status", expected.status.as_deref(), observed.status.name());
        self.check_equal(expected, "the list of requests", expected.requests.as_ref(), &requests);
        self.check_equal(
            expected,
            "the list of queue-depth requests",
            expected.queue_requests.as_ref(),
            &queue_requests,
        );
        self.check_equal(expected, "the segment's header", expected.segment.map(Some), segment);
        self.check_equal(expected, "the match of the fragments", Some(true), fragments_match);
        self.check_equal(expected, "the match of the message", Some(true), message_matches);
        self.check_equal(expected, "the count of unchecked frames", expected.unchecked, unchecked);
        self.check_equal(expected, "the count of codewords", expected.codeword_count, codewords as usize);
        self.check_equal(expected, "spectrum inversion", expected.spectrum_inverted, observed.spectrum_inverted);
    }

    /// Checks that every burst long enough has the estimate, and that its RMS error is within the limit.
    fn check_estimate(&mut self, check: &EstimateCheck, opportunities: &[(&Expected, &Observed)]) {
        let mut sum_of_squares = 0.0;
        let mut count = 0;
        for (expected, observed) in opportunities {
            if expected.symbols.is_none_or(|symbols| symbols < check.min_symbols) {
                continue;
            }
            let Some(measured) = (check.measured_value)(observed) else {
                self.add_fault(expected, format_args!("{} was not measured", check.name));
                continue;
            };
            if let Some(truth) = (check.true_value)(expected) {
                sum_of_squares += ((measured - truth) * (check.unit_factor)(expected.symbol_rate.into())).powi(2);
                count += 1;
            }
        }
        if count > 0 {
            let rms = (sum_of_squares / f64::from(count)).sqrt();
            self.rms_errors.push((check.name, rms));
            if rms > check.max_rms_error || rms.is_nan() {
                self.faults.push(format!("the RMS error of {} is {rms:.3}, over {}", check.name, check.max_rms_error));
            }
        }
    }
}

/// Prints the first faults, a line each, and then a summary.
impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for fault in self.faults.iter().take(PRINTED_FAULTS) {
            writeln!(f, "{fault}")?;
        }
        let outcome = if self.passed() { "passed" } else { "failed" };
        write!(f, "{outcome}: {} of {} frames", self.frames_received, self.frames_sent)?;
        for (name, rms) in &self.rms_errors {
            write!(f, "; {name} {rms:.3}")?;
        }
        Ok(())
    }
}
