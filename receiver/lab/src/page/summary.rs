//! What the page keeps of the reports of one channel or modem, in bounded memory, and the charts that it draws of them.

use std::collections::BTreeMap;
use std::f32::consts::TAU;

use headwater_engine::{ChannelCounters, Report, ReportBatch, Status};
use headwater_phy::Complex32;

use crate::chart::{Axis, Chart, ChartSize, Point};
use crate::math::decibels;

const MAX_MER_POINTS: usize = 512;
const MAX_CONSTELLATION_POINTS: usize = 1200;
/// This limit keeps one long burst from filling the constellation diagram.
const MAX_POINTS_PER_BURST: usize = 400;
/// The equalizer's response is drawn in so many steps on each side of the centre, out to half the symbol rate.
const RESPONSE_STEPS: i8 = 64;

const MER_CHART_SIZE: ChartSize = ChartSize { width: 440.0, height: 240.0 };
const MIN_MER_SPAN_DB: f64 = 10.0;
const MER_DOT_PIXELS: f64 = 4.0;
const CONSTELLATION_CHART_SIZE: ChartSize = ChartSize { width: 246.0, height: 240.0 };
const CONSTELLATION_DOT_PIXELS: f64 = 1.8;
const RESPONSE_CHART_SIZE: ChartSize = ChartSize { width: 400.0, height: 240.0 };
const MIN_RESPONSE_SPAN_DB: f64 = 4.0;

#[derive(Default)]
pub(super) struct ReportSummary {
    pub counters: ChannelCounters,
    /// The MER in decibels against the time in milliseconds, for one burst in every 2^`mer_decimation_log2`.
    mer_points: Vec<Point>,
    mer_decimation_log2: u32,
    bursts_with_mer: u64,
    /// Each IUC has its own constellation.
    constellations_by_iuc: BTreeMap<u8, ConstellationDiagram>,
    /// The equalizer's taps at the latest ranging burst.
    ranging_taps: Vec<Complex32>,
}

#[derive(Default)]
struct ConstellationDiagram {
    received_symbols: usize,
    /// Some of the first equalized symbols.
    points: Vec<Point>,
}

impl ReportSummary {
    pub fn add(&mut self, report: &Report, batch: &ReportBatch, time_s: f64) {
        self.counters.add_report(report, batch);
        for burst in batch.bursts(report).filter(|burst| burst.status != Status::Collision) {
            self.add_measurements(burst, batch, time_s);
        }
    }

    fn add_measurements(&mut self, report: &Report, batch: &ReportBatch, time_s: f64) {
        if let Some(mer_db) = report.mer_db {
            self.add_mer(time_s, mer_db);
        }
        let symbols = batch.symbols(report);
        if !symbols.is_empty() {
            self.constellations_by_iuc.entry(report.iuc).or_default().add(symbols);
        }
        if let Some(ranging) = &report.ranging {
            self.ranging_taps.clone_from(&ranging.taps);
        }
    }

    /// Whenever the chart is full, every second point is dropped and the decimation doubles.
    fn add_mer(&mut self, time_s: f64, mer_db: f32) {
        let is_multiple_of_decimation = self.bursts_with_mer.trailing_zeros() >= self.mer_decimation_log2;
        if is_multiple_of_decimation {
            self.mer_points.push(Point { x: time_s * 1e3, y: mer_db.into() });
        }
        self.bursts_with_mer += 1;
        if self.mer_points.len() == MAX_MER_POINTS {
            self.mer_points = self.mer_points.iter().copied().step_by(2).collect();
            self.mer_decimation_log2 += 1;
        }
    }

    /// The HTML of each chart, or of a note that says why there is none.
    pub fn charts(&self, symbol_rate_hz: f64) -> String {
        let or_note = |chart: Option<String>, note: &str| chart.unwrap_or_else(|| format!("<p>{note}</p>"));
        [
            or_note(self.mer_chart(), "No burst was found."),
            or_note(self.constellation_chart(), ""),
            or_note(self.response_chart(symbol_rate_hz), "No ranging burst was received."),
        ]
        .concat()
    }

    fn mer_chart(&self) -> Option<String> {
        if self.mer_points.is_empty() {
            return None;
        }
        let chart = Chart::fitted_to(&self.mer_points, MIN_MER_SPAN_DB, MER_CHART_SIZE, "ms", "dB");
        Some(chart.with_dots(&self.mer_points, MER_DOT_PIXELS).into_svg("MER over time"))
    }

    /// The constellation of the IUC that had the most symbols.
    fn constellation_chart(&self) -> Option<String> {
        let (&iuc, diagram) = self.constellations_by_iuc.iter().max_by_key(|(_, diagram)| diagram.received_symbols)?;
        // Standards other than DOCSIS have no IUCs, and report 0.
        let title = if iuc == 0 { "Constellation".to_owned() } else { format!("Constellation of IUC {iuc}") };
        let axis = |unit| Axis { low: -1.5, high: 1.5, unit };
        let chart = Chart::new(axis("I"), axis("Q"), CONSTELLATION_CHART_SIZE);
        Some(chart.with_dots(&diagram.points, CONSTELLATION_DOT_PIXELS).into_svg(&title))
    }

    fn response_chart(&self, symbol_rate_hz: f64) -> Option<String> {
        if self.ranging_taps.is_empty() {
            return None;
        }
        let points = Vec::from_iter((-RESPONSE_STEPS..=RESPONSE_STEPS).map(|step| {
            let cycles_per_symbol = 0.5 * f32::from(step) / f32::from(RESPONSE_STEPS);
            let response = frequency_response(&self.ranging_taps, cycles_per_symbol);
            Point { x: f64::from(cycles_per_symbol) * symbol_rate_hz / 1e6, y: decibels(response.norm_sqr().into()) }
        }));
        let chart = Chart::fitted_to(&points, MIN_RESPONSE_SPAN_DB, RESPONSE_CHART_SIZE, "MHz from the centre", "dB");
        Some(chart.with_line(&points).into_svg("Equalizer's response, at the last ranging burst"))
    }
}

impl ConstellationDiagram {
    fn add(&mut self, symbols: &[Complex32]) {
        self.received_symbols += symbols.len();
        let wanted = MAX_POINTS_PER_BURST.min(MAX_CONSTELLATION_POINTS - self.points.len());
        let kept = symbols.iter().filter(|symbol| symbol.is_finite()).take(wanted);
        self.points.extend(kept.map(|symbol| Point { x: symbol.re.into(), y: symbol.im.into() }));
    }
}

/// H(f) = Σ taps[n] exp(−j2πfn), for symbol-spaced taps.
fn frequency_response(taps: &[Complex32], cycles_per_symbol: f32) -> Complex32 {
    taps.iter().zip(0u8..).map(|(tap, n)| tap * Complex32::cis(-TAU * cycles_per_symbol * f32::from(n))).sum()
}
