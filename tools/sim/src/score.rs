//! Holds a receiver's reports against the expected ones.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use headwater_standards::{CodewordCounts, Crc, Report, ReportBatch, Request, Status};

use crate::{Expected, ExpectedRequest, Hex};

/// A report that owns its contents, wherever it came from.
#[derive(Clone, Debug, PartialEq)]
pub struct Observed {
    pub channel_id: u8,
    pub minislot: u32,
    pub sid: u16,
    pub iuc: u8,
    pub status: Status,
    pub frames: Vec<(Vec<u8>, Crc)>,
    pub fragments: Vec<Vec<u8>>,
    pub message: Option<Vec<u8>>,
    pub requests: Vec<Request>,
    pub codewords: Option<CodewordCounts>,
    pub timing_error_ns: Option<f64>,
    pub frequency_error_hz: Option<f64>,
    pub power_dbfs: Option<f64>,
    pub mer_db: Option<f64>,
    pub spectrum_inverted: bool,
}

impl Observed {
    pub fn new(batch: &ReportBatch, report: &Report) -> Self {
        Self {
            channel_id: report.channel_id,
            minislot: report.minislot,
            sid: report.sid,
            iuc: report.iuc,
            status: report.status,
            frames: batch.frames(report).map(|frame| (frame.data.to_vec(), frame.crc)).collect(),
            fragments: batch.fragments(report).map(<[u8]>::to_vec).collect(),
            message: batch.message(report).map(Vec::from),
            requests: batch.requests(report).to_vec(),
            codewords: report.codewords,
            timing_error_ns: report.timing_error_ns,
            frequency_error_hz: report.frequency_error_hz.map(f64::from),
            power_dbfs: report.power_dbfs.map(f64::from),
            mer_db: report.mer_db.map(f64::from),
            spectrum_inverted: report.spectrum_inverted,
        }
    }
}

/// The true value, the measured one, and the factor that brings them to the limit's unit.
type Reading = (Option<f64>, Option<f64>, f64);

/// A measurement whose RMS error is limited.
struct Estimate {
    name: &'static str,
    /// Shorter bursts are not judged.
    least_symbols: usize,
    limit: f64,
    read: fn(&Expected, &Observed) -> Reading,
}

const ESTIMATES: [Estimate; 4] = [
    Estimate {
        name: "timing (symbols)",
        least_symbols: 0,
        limit: 0.02,
        read: |want, got| (want.timing_error_ns, got.timing_error_ns, 1e-9 * f64::from(want.symbol_rate)),
    },
    Estimate {
        name: "frequency (ppm of the symbol rate)",
        least_symbols: 256,
        limit: 20.0,
        read: |want, got| (want.frequency_error_hz, got.frequency_error_hz, 1e6 / f64::from(want.symbol_rate)),
    },
    Estimate {
        name: "power (dB)",
        least_symbols: 0,
        limit: 0.25,
        read: |want, got| (want.power_dbfs, got.power_dbfs, 1.0),
    },
    Estimate { name: "MER (dB)", least_symbols: 256, limit: 1.0, read: |want, got| (want.mer_db, got.mer_db, 1.0) },
];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Score {
    pub faults: Vec<String>,
    pub frames_sent: usize,
    pub frames_received: usize,
    /// The RMS error of each estimate whose true values are known, by name and unit.
    pub rms_errors: Vec<(&'static str, f64)>,
}

/// Passes if every opportunity is reported once and in order, no frame is invented, at most the share `loss` of the
/// frames is missing, and the bursts that came through are reported rightly and measured well.
pub fn score(expected: &[Expected], reports: &[Observed], loss: f64) -> Score {
    let mut score = Score { faults: order_faults(expected, reports), ..Score::default() };
    let by_place: HashMap<_, _> = reports.iter().map(|got| ((got.channel_id, got.minislot), got)).collect();
    let mut received = Vec::new();
    for want in expected {
        score.frames_sent += want.frames.len();
        let Some(&got) = by_place.get(&(want.channel_id, want.minislot)) else { continue };
        let arrived = want.frames.iter().filter(|sent| got.frames.iter().any(|frame| frame.0 == sent.0)).count();
        score.frames_received += arrived;
        if has_invented(want, got) {
            score.fault(want, "a frame was delivered that was not sent");
        }
        if arrived == want.frames.len() {
            score.compare(want, got);
            received.push((want, got));
        }
    }
    let missing = score.frames_sent - score.frames_received;
    if missing as f64 > loss * score.frames_sent as f64 {
        score.faults.push(format!("{missing} frames are missing"));
    }
    ESTIMATES.iter().for_each(|estimate| score.judge(estimate, &received));
    score
}

fn order_faults(expected: &[Expected], reports: &[Observed]) -> Vec<String> {
    let mut channels = BTreeMap::<u8, [Vec<u32>; 2]>::new();
    expected.iter().for_each(|want| channels.entry(want.channel_id).or_default()[0].push(want.minislot));
    reports.iter().for_each(|got| channels.entry(got.channel_id).or_default()[1].push(got.minislot));
    let wrong = channels.into_iter().filter(|(_, [want, got])| want != got);
    let fault = |(id, [want, got]): (u8, [Vec<u32>; 2])| {
        format!("channel {id}: its {} reports are not its {} opportunities in order", got.len(), want.len())
    };
    wrong.map(fault).collect()
}

fn has_invented(want: &Expected, got: &Observed) -> bool {
    let sent = want.frames.iter().chain(want.may_deliver.iter().flatten());
    got.frames.iter().any(|(data, _)| {
        got.frames.iter().filter(|frame| frame.0 == *data).count() > sent.clone().filter(|sent| sent.0 == *data).count()
    })
}

impl Score {
    pub fn passed(&self) -> bool {
        self.faults.is_empty()
    }

    fn fault(&mut self, want: &Expected, what: impl fmt::Display) {
        self.faults.push(format!("channel {}, minislot {}: {what}", want.channel_id, want.minislot));
    }

    fn same<T: PartialEq + fmt::Debug>(&mut self, place: &Expected, name: &str, want: Option<T>, got: T) {
        if let Some(want) = want.filter(|want| *want != got) {
            self.fault(place, format_args!("{name} is {got:?}, where {want:?} was expected"));
        }
    }

    fn compare(&mut self, want: &Expected, got: &Observed) {
        if want.may_deliver.is_some() && got.status == Status::NoEnergy {
            self.fault(want, "a collision was taken for silence");
        }
        let requests: Vec<ExpectedRequest> = got.requests.iter().map(|&request| request.into()).collect();
        let fragments: Vec<Hex> = got.fragments.iter().cloned().map(Hex).collect();
        let unchecked = got.frames.iter().filter(|frame| frame.1 == Crc::Unchecked).count();
        let codewords = got.codewords.map_or(0, |counts| counts.clean + counts.corrected + counts.uncorrectable);
        self.same(want, "the SID and IUC", Some((want.sid, want.iuc)), (got.sid, got.iuc));
        self.same(want, "the status", want.status.as_deref(), got.status.name());
        self.same(want, "the list of requests", want.requests.as_ref(), &requests);
        self.same(want, "the match of the fragments", Some(true), want.fragments.iter().all(|sent| *sent == fragments));
        let message = want.message.iter().all(|sent| Some(&sent.0) == got.message.as_ref());
        self.same(want, "the match of the message", Some(true), message);
        self.same(want, "the count of unchecked frames", want.unchecked, unchecked);
        self.same(want, "the count of codewords", want.codeword_count, codewords as usize);
        self.same(want, "spectrum inversion", want.spectrum_inverted, got.spectrum_inverted);
    }

    fn judge(&mut self, estimate: &Estimate, received: &[(&Expected, &Observed)]) {
        let (mut squares, mut count) = (0.0, 0);
        for (want, got) in received.iter().filter(|(want, _)| want.symbols >= Some(estimate.least_symbols)) {
            match (estimate.read)(want, got) {
                (_, None, _) => self.fault(want, format_args!("{} was not measured", estimate.name)),
                (Some(truth), Some(measured), unit) => {
                    squares += ((measured - truth) * unit).powi(2);
                    count += 1;
                }
                (None, Some(_), _) => {}
            }
        }
        if count > 0 {
            let rms = (squares / f64::from(count)).sqrt();
            self.rms_errors.push((estimate.name, rms));
            if rms > estimate.limit || rms.is_nan() {
                self.faults.push(format!("the RMS error of {} is {rms:.3}, over {}", estimate.name, estimate.limit));
            }
        }
    }
}

/// The first faults, a line each, and then a summary.
impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.faults.iter().take(10).try_for_each(|fault| writeln!(f, "{fault}"))?;
        let verdict = if self.passed() { "passed" } else { "failed" };
        write!(f, "{verdict}: {} of {} frames", self.frames_received, self.frames_sent)?;
        self.rms_errors.iter().try_for_each(|(name, rms)| write!(f, "; {name} {rms:.3}"))
    }
}
