//! Packet loss against Es/N0, for 1518-byte packets under RS(240,220). In each point, x is Es/N0 in dB and y the loss.

use std::io::{Write, stdout};
use std::path::Path;

use anyhow::Result;
use headwater_sim::{Access, Scenario, theory};
use headwater_standards::docsis::Modulation;
use plotters::prelude::IntoLogRange;

use crate::measure::{frame_loss, packet_scenario};
use crate::plot::{Chart, Curve, Point};

const PACKET_BYTES: usize = 1518;
/// Curves are compared by the Es/N0 at which they fall to this loss.
const THRESHOLD_LOSS: f64 = 0.01;
const MAX_SWEEP_POINTS: usize = 16;
/// A sweep ends at the first point that loses no more than this many packets.
const FEW_LOST_PACKETS: f64 = 3.0;
/// An ideal receiver's curve is drawn only below this loss.
const MAX_THEORY_LOSS: f64 = 0.95;

/// One curve to measure, at rising Es/N0.
struct Sweep {
    name: String,
    /// Its own Es/N0 is replaced at each point.
    scenario: Scenario,
    first_db: f64,
    step_db: f64,
}

fn sweeps() -> Result<Vec<Sweep>> {
    let in_white_noise = [
        ("QPSK", Access::Atdma, Modulation::Qpsk, 8.0),
        ("16QAM", Access::Atdma, Modulation::Qam16, 14.6),
        ("64QAM", Access::Atdma, Modulation::Qam64, 20.6),
        ("64QAM, S-CDMA", Access::Scdma, Modulation::Qam64, 20.6),
        ("128QAM, S-CDMA with trellis", Access::ScdmaTrellis, Modulation::Qam128, 19.8),
    ];
    let mut sweeps = Vec::new();
    for (name, access, modulation, first_db) in in_white_noise {
        let scenario = packet_scenario(access, modulation, PACKET_BYTES, 0.0);
        sweeps.push(Sweep { name: name.to_owned(), scenario, first_db, step_db: 0.2 });
    }
    for impairment in ["echoes", "ingress", "impulses"] {
        let impairments = Scenario::named(&format!("plant-{impairment}"))?.impairments;
        let scenario = Scenario { impairments, ..packet_scenario(Access::Atdma, Modulation::Qam64, PACKET_BYTES, 0.0) };
        sweeps.push(Sweep { name: format!("64QAM, {impairment}"), scenario, first_db: 21.0, step_db: 0.75 });
    }
    Ok(sweeps)
}

/// The least loss above zero that so many packets can show.
fn least_measurable_loss(packets: usize) -> f64 {
    1.0 / packets as f64
}

/// The Es/N0 at which the loss first falls to the threshold, or NaN if it never does. Between the two points on either
/// side, log(loss) is taken to be linear in dB.
fn threshold_db(points: &[Point], least_loss: f64) -> f64 {
    let crossing = points.windows(2).find(|pair| pair[0].y > THRESHOLD_LOSS && pair[1].y <= THRESHOLD_LOSS);
    let Some([above, below]) = crossing else {
        return f64::NAN;
    };
    let log_drop_to_threshold = (above.y / THRESHOLD_LOSS).ln();
    let log_drop = (above.y / below.y.max(least_loss)).ln();
    above.x + (below.x - above.x) * log_drop_to_threshold / log_drop
}

/// Prints and returns the curve of an ideal hard-decision receiver, from 7 to 24 dB in steps of 0.05 dB.
fn theory_curve(bits_per_symbol: u32, packets: usize) -> Result<Curve> {
    let least_loss = least_measurable_loss(packets);
    let mut points = Vec::new();
    for hundredths_db in (700..2400).step_by(5) {
        let es_n0_db = f64::from(hundredths_db) / 100.0;
        let loss = theory::docsis_packet_loss(bits_per_symbol, es_n0_db);
        if (least_loss..MAX_THEORY_LOSS).contains(&loss) {
            points.push(Point { x: es_n0_db, y: loss });
        }
    }
    writeln!(stdout(), "theory, {bits_per_symbol} bits a symbol: 1% at {:.2} dB", threshold_db(&points, least_loss))?;
    Ok(Curve { name: "ideal hard decisions".to_owned(), points, is_theory: true })
}

/// Measures, prints and returns a sweep's curve.
fn measured_curve(sweep: Sweep, packets: usize) -> Result<Curve> {
    let Sweep { name, scenario, first_db, step_db } = sweep;
    let least_loss = least_measurable_loss(packets);
    let mut points = Vec::new();
    for step in 0..MAX_SWEEP_POINTS {
        let es_n0_db = first_db + step_db * step as f64;
        let loss = frame_loss(&Scenario { es_n0_db, ..scenario.clone() }, packets)?;
        points.push(Point { x: es_n0_db, y: loss });
        if loss <= FEW_LOST_PACKETS * least_loss {
            break;
        }
    }
    let listed: Vec<_> = points.iter().map(|point| format!("{:.1}: {:.2}%", point.x, 100.0 * point.y)).collect();
    writeln!(stdout(), "{name}: 1% at {:.2} dB ({})", threshold_db(&points, least_loss), listed.join(", "))?;
    // A logarithmic axis cannot show a loss of zero.
    points.retain(|point| point.y >= least_loss);
    Ok(Curve { name, points, is_theory: false })
}

/// Measures the sweeps that have one of `words` in their name, or all of them if there are no words.
pub fn run(words: &[String], packets: usize, plot: Option<&Path>) -> Result<()> {
    let mut curves = Vec::new();
    for bits_per_symbol in [2, 4, 6] {
        curves.push(theory_curve(bits_per_symbol, packets)?);
    }
    for sweep in sweeps()? {
        if words.is_empty() || words.iter().any(|word| sweep.name.contains(word)) {
            curves.push(measured_curve(sweep, packets)?);
        }
    }
    if let Some(path) = plot {
        let chart = Chart { x_label: "Es/N0, dB", y_label: "share of packets lost", curves };
        chart.draw(path, 7.0..35.0, (least_measurable_loss(packets)..1.0).log_scale())?;
    }
    Ok(())
}
