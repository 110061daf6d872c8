//! One band, with the profiles of all the UCDs that lie in it.

use headwater_engine::{MASTER_CLOCK_HZ, PortConfig, ReportBatch, Status};
use headwater_phy::params::ready_sample;
use headwater_phy::{BackendError, BandId, BandSpec, BurstJob, Detection, FeedSpec, MAX_PREAMBLE_SYMBOLS, Position};
use headwater_standards::docsis::{Iuc, Profile};
use headwater_standards::{Mac, Tuning};

use super::form::Form;
use super::trial::{self, Found, Sighting, Trial};
use super::{Arrival, Runner};

/// A bound on the delay of the backend's filters, and on a probe's reach.
const DELAY_SYMBOLS: f64 = 4096.0;
/// More profiles than this in one band are not looked for.
const MAX_FORMS: usize = 32;
/// A burst that fails is tried again with the taps of each of so many of the latest ranging bursts.
const MAX_SENDERS: usize = 16;
/// A burst tells its carrier once it is this long.
const CARRIER_SYMBOLS: usize = 128;

pub(super) struct Lane {
    id: BandId,
    spec: BandSpec,
    tuning: Tuning,
    /// Feed samples in a symbol.
    symbol: f64,
    forms: Vec<Form>,
    /// Where each form's next probe starts.
    cursors: Vec<i64>,
    /// In order of time.
    sightings: Vec<Sighting>,
    /// Where the last burst that was received ends.
    taken_until: f64,
    /// Ranging bursts whose taps were kept.
    lessons: usize,
    mac: Mac,
}

impl Lane {
    /// `None` if the feed does not hold the band.
    pub fn new(id: BandId, config: &PortConfig, feed: FeedSpec, tuning: Tuning) -> Option<Self> {
        let symbol_rate_hz = f64::from(tuning.symbol_rate_hz);
        let spec = BandSpec {
            offset_hz: f64::from(tuning.frequency_hz) - config.centre_hz,
            symbol_rate_hz,
            roll_off: f64::from(tuning.roll_off_percent) / 100.0,
            history_s: (f64::from(tuning.longest_symbols) + 2.0 * DELAY_SYMBOLS) / symbol_rate_hz
                + 2.0 * config.batch_s,
        };
        spec.check(&feed).ok()?;
        let (symbol, (forms, cursors, sightings, mac)) = (feed.sample_rate_hz / symbol_rate_hz, Default::default());
        Some(Self { id, spec, tuning, symbol, forms, cursors, sightings, taken_until: f64::MIN, lessons: 0, mac })
    }

    pub fn band(&self) -> (BandId, BandSpec) {
        (self.id, self.spec)
    }

    pub fn history_symbols(&self) -> f64 {
        self.spec.history_s * self.spec.symbol_rate_hz
    }

    pub fn carries(&self, profile: &Profile) -> bool {
        Tuning { longest_symbols: self.tuning.longest_symbols, ..profile.tuning() } == self.tuning
    }

    pub fn add(&mut self, profile: &Profile) {
        let mut bursts = profile.ucd().bursts.clone();
        bursts.sort_by_key(Form::rank);
        for mut form in bursts.iter().filter_map(|burst| Form::new(profile, burst)) {
            if self.forms.len() < MAX_FORMS && !self.forms.iter().any(|known| known.covers(&form)) {
                for known in &mut self.forms {
                    known.tell_from(&form.grants[0].burst);
                    form.tell_from(&known.grants[0].burst);
                }
                self.forms.push(form);
            }
        }
    }

    pub fn resume(&mut self, sample: i64) {
        self.cursors = vec![sample; self.forms.len()];
    }

    pub fn is_busy_before(&self, sample: i64) -> bool {
        !self.sightings.is_empty() || self.cursors.iter().any(|&cursor| cursor < sample)
    }

    /// Runs the probes that the backend has the samples for.
    pub fn probe(&mut self, runner: &mut Runner, limit: i64) -> Result<(), BackendError> {
        [true, false].into_iter().try_for_each(|ranging| self.probe_forms(runner, limit, ranging))
    }

    fn probe_forms(&mut self, runner: &mut Runner, limit: i64, ranging: bool) -> Result<(), BackendError> {
        let (mut jobs, mut sources) = (Vec::new(), Vec::new());
        for (index, (form, cursor)) in self.forms.iter().zip(&mut self.cursors).enumerate() {
            while form.is_ranging() == ranging && *cursor < limit {
                let start = Position { sample: *cursor, fraction: 0.0 };
                if ready_sample(&form.probe, start, self.symbol) > runner.end_sample {
                    break;
                }
                sources.push(index);
                *cursor += (f64::from(form.probe.window().late_symbols) * self.symbol) as i64;
                jobs.push(BurstJob { band: self.id, start, spec: form.probe.clone(), keep_symbols: false });
            }
        }
        if jobs.is_empty() {
            return Ok(());
        }
        let (output, mut lessons) = (runner.attempt(jobs.clone())?, Vec::new());
        for ((form, job), outcome) in sources.into_iter().zip(jobs).zip(&output.bursts) {
            let Detection::Burst(estimates) = outcome.detection else { continue };
            let start = job.start.sample as f64 + f64::from(estimates.timing_error_symbols) * self.symbol;
            let data_start = start + self.forms[form].probe.format.preamble.len() as f64 * self.symbol;
            let frame_bytes = self.forms[form].frame_bytes(&output.bytes[outcome.bytes.clone()]);
            let sighting = Sighting { form, start, data_start, frame_bytes, quality: estimates.preamble_match };
            self.sightings.extend(start.is_finite().then_some(sighting));
            if ranging && sighting.is_certain() {
                lessons.push(BurstJob {
                    spec: self.forms[form].training_probe((self.lessons % MAX_SENDERS) as u16),
                    ..job
                });
                self.lessons += 1;
            }
        }
        // The other probes need a ranging burst's taps to see past that modem's echoes, and cannot wait for its trial.
        if !lessons.is_empty() {
            runner.attempt(lessons)?;
        }
        self.sightings.sort_by(|a, b| a.data_start.total_cmp(&b.data_start));
        Ok(())
    }

    /// Decodes the sightings whose bursts must be over by now.
    pub fn settle(&mut self, runner: &mut Runner, keep_symbols: bool) -> Result<Vec<Found>, BackendError> {
        let longest = self.forms.iter().filter_map(|form| form.grants.last()).map(|grant| grant.burst.symbols()).max();
        let (longest, heard_until) =
            (longest.unwrap_or(0) as f64, runner.end_sample as f64 - DELAY_SYMBOLS * self.symbol);
        let probed_until = self.cursors.iter().fold(heard_until, |until, &cursor| until.min(cursor as f64));
        // The sooner the better, as the backend cancels the ingress of the present.
        let ended = self.sightings.iter().rfind(|sighting| sighting.is_certain() && sighting.data_start < probed_until);
        let cut = heard_until - (longest + MAX_PREAMBLE_SYMBOLS as f64) * self.symbol;
        let cut = ended.map_or(cut, |sighting| cut.max(sighting.start));
        let mut due = self.sightings.partition_point(|sighting| sighting.data_start < cut);
        // Sightings of one preamble are judged together.
        while let Some([last, next]) = due.checked_sub(1).and_then(|last| self.sightings[last..].first_chunk())
            && next.start < last.data_start
            && next.data_start < cut + MAX_PREAMBLE_SYMBOLS as f64 * self.symbol
        {
            due += 1;
        }
        // The next burst may have been sighted by a longer preamble than its own, which ends alike.
        let least_preamble = self.forms.iter().map(|form| form.probe.format.preamble.len()).min().unwrap_or(0) as f64;
        let trials = self.sightings[..due].iter().enumerate().map(|(index, sighting)| {
            let mut later = self.sightings[index..].iter().filter(|next| next.start > sighting.data_start);
            let next = later.find(|next| next.is_certain());
            let room =
                next.map_or(longest, |next| (next.data_start - sighting.start) / self.symbol - least_preamble + 8.0);
            let room = room.min((heard_until - sighting.start) / self.symbol);
            let senders = self.lessons.min(MAX_SENDERS) as u16;
            Trial::new(*sighting, &self.forms[sighting.form], room, senders)
        });
        let found = trial::run(trials.collect(), runner, self.id, keep_symbols, self.symbol, &mut self.taken_until)?;
        self.sightings.drain(..due);
        Ok(found)
    }

    /// Reads a burst for good, in its turn. With no MAP, its own arrival stands for its opportunity.
    pub fn report(&mut self, found: Found, config: &PortConfig, end_sample: i64) -> (ReportBatch, Option<Arrival>) {
        let mut batch = found.read(&mut self.mac, end_sample);
        let (report, job) = (&mut batch.reports[0], &found.grant.burst);
        let time_s = found.sighting.start / config.sample_rate_hz + report.timing_error_ns.take().unwrap_or(0.0) * 1e-9;
        let counts = (time_s - config.anchor.sample as f64 / config.sample_rate_hz) * f64::from(MASTER_CLOCK_HZ);
        let minislot_counts = self.forms[found.sighting.form].minislot_counts;
        report.sample = (time_s * config.sample_rate_hz).round() as i64;
        report.timestamp = config.anchor.timestamp.wrapping_add(counts.round() as i64 as u32);
        report.minislot = report.timestamp.wrapping_add(minislot_counts / 2) / minislot_counts;
        let arrival = Arrival {
            time_s,
            frequency_hz: self.tuning.frequency_hz,
            symbol_rate_hz: self.tuning.symbol_rate_hz,
            preamble_symbols: job.format.preamble.len(),
            coded_bytes: job.coded_bytes,
            frequency_error_hz: report.frequency_error_hz.filter(|_| job.symbols() >= CARRIER_SYMBOLS),
        };
        let has_place = ![Iuc::REQUEST, Iuc::INITIAL_MAINTENANCE].map(Iuc::get).contains(&report.iuc);
        let arrival = (has_place && report.status == Status::Ok).then_some(arrival);
        (batch, arrival)
    }
}
