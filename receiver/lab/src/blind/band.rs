//! The blind search in one band, for the burst profiles of all the UCDs that lie in it.

use headwater_engine::{MASTER_CLOCK_HZ, PortConfig, ReportBatch, Status};
use headwater_phy::params::ready_sample;
use headwater_phy::{BackendError, BandId, BandSpec, BurstJob, Detection, FeedSpec, MAX_PREAMBLE_SYMBOLS, Position};
use headwater_standards::docsis::{Iuc, Profile};
use headwater_standards::{Mac, Tuning};

use super::arrival::Arrival;
use super::attempt::DecodeAttempt;
use super::detection::PreambleDetection;
use super::length_search::{BlindDecoder, LengthSearch};
use super::profile::SearchProfile;
use super::runner::BatchRunner;

/// A bound on the delay of the backend's filters, and on the length of a detection job.
const MAX_DELAY_SYMBOLS: f64 = 4096.0;
/// A band's profiles beyond this number are not searched for.
const MAX_PROFILES: usize = 32;
/// The taps of so many of the latest ranging bursts are stored. A burst that fails is tried again with each set.
const MAX_STORED_EQUALIZERS: usize = 16;
/// A shorter burst gives no reliable estimate of its carrier's error.
const MIN_CARRIER_ESTIMATE_SYMBOLS: usize = 128;
/// A candidate length may reach this far into the next burst.
const MAX_OVERLAP_SYMBOLS: f64 = 8.0;

pub(super) struct BandSearch {
    pub id: BandId,
    pub spec: BandSpec,
    tuning: Tuning,
    /// The feed's samples in one symbol.
    samples_per_symbol: f64,
    profiles: Vec<SearchProfile>,
    /// For each profile, the feed sample at which its next detection window starts.
    next_window_samples: Vec<i64>,
    /// The detections that have not been decoded yet, in order of their `data_start_sample`.
    detections: Vec<PreambleDetection>,
    /// How many ranging bursts have had their taps stored so far.
    trained_equalizers: usize,
    decoder: BlindDecoder,
    mac: Mac,
}

impl BandSearch {
    /// Returns `None` if the feed does not hold the band.
    pub fn new(id: BandId, config: &PortConfig, feed: FeedSpec, tuning: Tuning) -> Option<Self> {
        let symbol_rate_hz = f64::from(tuning.symbol_rate_hz);
        let spec = BandSpec {
            offset_hz: f64::from(tuning.frequency_hz) - config.centre_hz,
            symbol_rate_hz,
            roll_off: f64::from(tuning.roll_off_percent) / 100.0,
            history_s: (f64::from(tuning.longest_symbols) + 2.0 * MAX_DELAY_SYMBOLS) / symbol_rate_hz
                + 2.0 * config.batch_s,
        };
        spec.check(&feed).ok()?;
        let samples_per_symbol = feed.sample_rate_hz / symbol_rate_hz;
        Some(Self {
            id,
            spec,
            tuning,
            samples_per_symbol,
            profiles: Vec::new(),
            next_window_samples: Vec::new(),
            detections: Vec::new(),
            trained_equalizers: 0,
            decoder: BlindDecoder::new(id, samples_per_symbol),
            mac: Mac::default(),
        })
    }

    pub fn history_symbols(&self) -> f64 {
        self.spec.history_s * self.spec.symbol_rate_hz
    }

    /// Whether the channel lies in this band, however long its bursts may be.
    pub fn carries(&self, channel: &Profile) -> bool {
        Tuning { longest_symbols: self.tuning.longest_symbols, ..channel.tuning() } == self.tuning
    }

    /// Adds those of a channel's burst profiles that the search does not cover yet.
    pub fn add_channel(&mut self, channel: &Profile) {
        // Of two profiles that are alike the first is reported, so the IUCs that are seldom used come last.
        let is_seldom_used = |iuc| matches!(iuc, Iuc::REQUEST_DATA | Iuc::INITIAL_MAINTENANCE);
        let mut descriptors = channel.ucd().bursts.clone();
        descriptors.sort_by_key(|descriptor| (is_seldom_used(descriptor.iuc), descriptor.iuc));
        for mut profile in descriptors.iter().filter_map(|descriptor| SearchProfile::new(channel, descriptor)) {
            if self.profiles.len() < MAX_PROFILES && !self.profiles.iter().any(|known| known.covers(&profile)) {
                for known in &mut self.profiles {
                    known.narrow_window_if_confusable(&profile);
                    profile.narrow_window_if_confusable(known);
                }
                self.profiles.push(profile);
            }
        }
    }

    /// Starts the detection windows at the feed's first sample, or at the first after a gap.
    pub fn start_at(&mut self, sample: i64) {
        self.next_window_samples = vec![sample; self.profiles.len()];
    }

    /// Whether a detection waits to be decoded, or a window that starts before this sample is yet to be searched.
    pub fn has_work_before(&self, sample: i64) -> bool {
        !self.detections.is_empty() || self.next_window_samples.iter().any(|&window_sample| window_sample < sample)
    }

    /// Searches the windows that start before `limit_sample`, as far as the backend has the samples for them.
    pub fn detect_preambles(&mut self, runner: &mut BatchRunner, limit_sample: i64) -> Result<(), BackendError> {
        // Ranging bursts go first: the other detection jobs need their taps to undo the modems' echoes.
        for is_ranging in [true, false] {
            let jobs = self.next_detection_jobs(is_ranging, limit_sample, runner.end_sample);
            if !jobs.is_empty() {
                self.run_detection_jobs(jobs, runner)?;
            }
        }
        Ok(())
    }

    /// Moves the windows of the ranging profiles, or of the others, up to `end_sample`. Returns each window's profile index
    /// and job.
    fn next_detection_jobs(&mut self, is_ranging: bool, limit_sample: i64, end_sample: i64) -> Vec<(usize, BurstJob)> {
        let mut jobs = Vec::new();
        for (index, (profile, window_sample)) in self.profiles.iter().zip(&mut self.next_window_samples).enumerate() {
            if profile.is_ranging() != is_ranging {
                continue;
            }
            let spec = &profile.detection_spec;
            while *window_sample < limit_sample {
                let start = Position { sample: *window_sample, fraction: 0.0 };
                if ready_sample(spec, start, self.samples_per_symbol) > end_sample {
                    break;
                }
                jobs.push((index, BurstJob { band: self.id, start, spec: spec.clone(), keep_symbols: false }));
                *window_sample += (f64::from(spec.window().late_symbols) * self.samples_per_symbol) as i64;
            }
        }
        jobs
    }

    /// Keeps what the jobs detect. Each confirmed ranging burst trains an equalizer at once, as its length search would come
    /// too late for the other detection jobs.
    fn run_detection_jobs(
        &mut self,
        jobs: Vec<(usize, BurstJob)>,
        runner: &mut BatchRunner,
    ) -> Result<(), BackendError> {
        let output = runner.run_jobs(jobs.iter().map(|(_, job)| job.clone()).collect())?;
        let mut training_jobs = Vec::new();
        for ((profile_index, job), outcome) in jobs.into_iter().zip(&output.bursts) {
            let Detection::Burst(estimates) = outcome.detection else { continue };
            let profile = &self.profiles[profile_index];
            let start_sample =
                job.start.sample as f64 + f64::from(estimates.timing_error_symbols) * self.samples_per_symbol;
            let detection = PreambleDetection {
                profile_index,
                start_sample,
                data_start_sample: start_sample + profile.preamble_symbols() as f64 * self.samples_per_symbol,
                frame_bytes: profile.frame_bytes(&output.bytes[outcome.bytes.clone()]),
                preamble_match: estimates.preamble_match,
            };
            if start_sample.is_finite() {
                self.detections.push(detection);
            }
            if profile.is_ranging() && detection.is_confirmed() {
                let sender_id = (self.trained_equalizers % MAX_STORED_EQUALIZERS) as u16;
                training_jobs.push(BurstJob { spec: profile.training_spec(sender_id), ..job });
                self.trained_equalizers += 1;
            }
        }
        if !training_jobs.is_empty() {
            runner.run_jobs(training_jobs)?;
        }
        self.detections.sort_by(|a, b| a.data_start_sample.total_cmp(&b.data_start_sample));
        Ok(())
    }

    /// Decodes the detections whose bursts must have ended by now. Returns the bursts in order of time.
    pub fn decode_ended_bursts(
        &mut self,
        runner: &mut BatchRunner,
        keep_symbols: bool,
    ) -> Result<Vec<DecodeAttempt>, BackendError> {
        let filtered_until_sample = runner.end_sample as f64 - MAX_DELAY_SYMBOLS * self.samples_per_symbol;
        let ended = self.count_ended_bursts(filtered_until_sample);
        let stored_equalizers = self.trained_equalizers.min(MAX_STORED_EQUALIZERS) as u16;
        let mut searches = Vec::new();
        for (index, &detection) in self.detections[..ended].iter().enumerate() {
            let profile = &self.profiles[detection.profile_index];
            let max_burst_symbols = self.max_burst_symbols(index, filtered_until_sample);
            searches.push(LengthSearch::new(detection, profile, max_burst_symbols, stored_equalizers));
        }
        let bursts = self.decoder.decode(searches, runner, keep_symbols)?;
        self.detections.drain(..ended);
        Ok(bursts)
    }

    /// How many of the first detections belong to bursts that must have ended.
    fn count_ended_bursts(&self, filtered_until_sample: f64) -> usize {
        // A burst has ended once the longest possible one would have.
        let max_symbols = self.longest_burst_symbols() + MAX_PREAMBLE_SYMBOLS as f64;
        let mut cutoff_sample = filtered_until_sample - max_symbols * self.samples_per_symbol;

        // It has also ended once a later burst is confirmed. To decode early is better, because the backend's ingress filter
        // follows the latest samples.
        let searched_until_sample =
            self.next_window_samples.iter().map(|&sample| sample as f64).fold(filtered_until_sample, f64::min);
        let latest_confirmed = self
            .detections
            .iter()
            .rfind(|detection| detection.is_confirmed() && detection.data_start_sample < searched_until_sample);
        if let Some(detection) = latest_confirmed {
            cutoff_sample = cutoff_sample.max(detection.start_sample);
        }
        let mut ended = self.detections.partition_point(|detection| detection.data_start_sample < cutoff_sample);

        // Overlapping detections may be of one preamble, so they are decoded together.
        while ended > 0
            && let Some(next) = self.detections.get(ended)
            && next.start_sample < self.detections[ended - 1].data_start_sample
            && next.data_start_sample < cutoff_sample + MAX_PREAMBLE_SYMBOLS as f64 * self.samples_per_symbol
        {
            ended += 1;
        }
        ended
    }

    /// The most symbols that the burst of one detection can have. It ends before the next confirmed burst starts, and within
    /// the samples that have passed the backend's filters.
    fn max_burst_symbols(&self, detection_index: usize, filtered_until_sample: f64) -> f64 {
        let detection = &self.detections[detection_index];
        let symbols_until = |sample: f64| (sample - detection.start_sample) / self.samples_per_symbol;
        let next_confirmed = self.detections[detection_index..]
            .iter()
            .find(|next| next.start_sample > detection.data_start_sample && next.is_confirmed());
        let max_symbols = match next_confirmed {
            Some(next) => {
                // The next burst may have been detected by a longer preamble than its own, which ends in the same way. So
                // only the start of its data is reliable.
                let shortest_preamble = self.profiles.iter().map(SearchProfile::preamble_symbols).min().unwrap_or(0);
                symbols_until(next.data_start_sample) - shortest_preamble as f64 + MAX_OVERLAP_SYMBOLS
            }
            None => self.longest_burst_symbols(),
        };
        max_symbols.min(symbols_until(filtered_until_sample))
    }

    fn longest_burst_symbols(&self) -> f64 {
        self.profiles.iter().map(|profile| profile.longest_burst().symbols()).max().unwrap_or(0) as f64
    }

    /// Deframes a burst, and returns its report. Bursts must come in order of time, so that their fragments can be joined.
    ///
    /// With no MAP, the burst's own arrival stands for the time of its opportunity. That arrival is returned too if it can
    /// help to align the recording with its MAPs.
    pub fn report(
        &mut self,
        burst: DecodeAttempt,
        config: &PortConfig,
        end_sample: i64,
    ) -> (ReportBatch, Option<Arrival>) {
        let mut batch = burst.deframe(&mut self.mac, end_sample);
        let report = &mut batch.reports[0];
        let timing_error_s = report.timing_error_ns.take().unwrap_or(0.0) * 1e-9;
        let time_s = burst.detection.start_sample / config.sample_rate_hz + timing_error_s;
        let since_anchor_s = time_s - config.anchor.sample as f64 / config.sample_rate_hz;
        let since_anchor_counts = (since_anchor_s * f64::from(MASTER_CLOCK_HZ)).round() as i64;
        let minislot_counts = self.profiles[burst.detection.profile_index].minislot_counts;
        report.sample = (time_s * config.sample_rate_hz).round() as i64;
        report.timestamp = config.anchor.timestamp.wrapping_add(since_anchor_counts as u32);
        report.minislot = report.timestamp.wrapping_add(minislot_counts / 2) / minislot_counts;

        // A request would fit anywhere in the MAPs, and a joining modem is not yet on time.
        let helps_alignment = report.status == Status::Ok
            && report.iuc != Iuc::REQUEST.get()
            && report.iuc != Iuc::INITIAL_MAINTENANCE.get();
        let spec = &burst.grant.burst;
        let arrival = helps_alignment.then(|| Arrival {
            time_s,
            frequency_hz: self.tuning.frequency_hz,
            symbol_rate_hz: self.tuning.symbol_rate_hz,
            preamble_symbols: spec.format.preamble.len(),
            coded_bytes: spec.coded_bytes,
            frequency_error_hz: report.frequency_error_hz.filter(|_| spec.symbols() >= MIN_CARRIER_ESTIMATE_SYMBOLS),
        });
        (batch, arrival)
    }
}
