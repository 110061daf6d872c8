//! The error rates of F.1499, DVB-RCC and RADSL, each beside an ideal receiver's.

use std::collections::HashMap;
use std::io::{Write, stdout};

use anyhow::Result;
use headwater::bench::Workload;
use headwater::port::RECORDING_BATCH_S;
use headwater_sim::{Line, Scenario, Simulation, theory};
use headwater_standards::radsl::Constellation;

use crate::measure::{frame_loss, single_thread_backend};

/// An F.1499 frame is a packet of 1518 bytes and its MAC header.
const F1499_FRAME_BITS: f64 = 8.0 * 1524.0;
const F1499_FRAMES: usize = 8000;
const DVB_RCC_CELLS: usize = 100_000;
const RADSL_LINES: usize = 16;
const RADSL_SYMBOL_RATE_HZ: u32 = 136_000;
const RADSL_SIGNAL_S: f64 = 2.0;
const CELL_HEADER_BYTES: usize = 5;

/// The frames have no FEC, so the frame loss gives the bit error rate: loss = 1 − exp(−BER · frame bits).
fn print_f1499() -> Result<()> {
    let cases = [("f1499-qpsk-sensitivity", 2, 13.54), ("f1499-16qam-sensitivity", 4, 20.42)];
    for (name, bits_per_symbol, ideal_es_n0_db) in cases {
        // The last level is the limit of clause 4.2.9.3.
        for offset_db in [-1.0, 0.0, 0.5, 1.5] {
            let es_n0_db = ideal_es_n0_db + offset_db;
            let loss = frame_loss(&Scenario { es_n0_db, ..Scenario::named(name)? }, F1499_FRAMES)?;
            let ber = -(-loss).ln_1p() / F1499_FRAME_BITS;
            let ideal_ber = theory::qam_bit_error_rate(bits_per_symbol, es_n0_db);
            writeln!(
                stdout(),
                "F.1499, {bits_per_symbol} bits a symbol, {es_n0_db:.2} dB: \
                 {ber:.1e} of the bits, in theory {ideal_ber:.1e}"
            )?;
        }
    }
    Ok(())
}

fn print_dvb_rcc() -> Result<()> {
    for es_n0_db in [9.6, 10.6, 11.6] {
        let loss = frame_loss(&Scenario { es_n0_db, ..Scenario::named("dvb-rcc-sensitivity")? }, DVB_RCC_CELLS)?;
        let ideal_loss = theory::dvb_rcc_cell_loss(es_n0_db);
        writeln!(stdout(), "DVB-RCC, {es_n0_db:.1} dB: {loss:.1e} of the cells, in theory {ideal_loss:.1e}")?;
    }
    Ok(())
}

/// Counts wrong payload bits in the cells that arrive, on lines that leave an ideal receiver `margin_db` of SNR margin.
fn print_radsl(constellation: Constellation, margin_db: f64) -> Result<()> {
    let line = Line { margin_db, ..Line::new(RADSL_SYMBOL_RATE_HZ, constellation) };
    let scenario = Scenario::of_lines(vec![line; RADSL_LINES], RADSL_SIGNAL_S);
    let workload = Workload::new(&scenario, 1, RECORDING_BATCH_S)?;
    let mut sent_cells = HashMap::new();
    for expected in &workload.capture.expected {
        sent_cells.insert((expected.channel_id, expected.minislot), &expected.frames[0].0);
    }

    let mut received_cells = 0;
    let mut payload_bits = 0;
    let mut wrong_bits = 0;
    workload.receive(&single_thread_backend, |batch| {
        for report in &batch.reports {
            if let Some(&sent) = sent_cells.get(&(report.channel_id, report.minislot))
                && let Some(received) = batch.frames(report).next()
            {
                let byte_pairs = received.data.iter().zip(sent).skip(CELL_HEADER_BYTES);
                received_cells += 1;
                payload_bits += 8 * byte_pairs.len();
                wrong_bits += byte_pairs.map(|(received, sent)| (received ^ sent).count_ones()).sum::<u32>();
            }
        }
    })?;
    let ber = f64::from(wrong_bits) / payload_bits as f64;

    let simulated_lines = Simulation::new(&scenario, 1)?.lines();
    let ideal_bers = simulated_lines.iter().map(|line| theory::radsl_bit_error_rate(constellation, line.snr_db));
    let ideal_ber = ideal_bers.sum::<f64>() / RADSL_LINES as f64;
    writeln!(
        stdout(),
        "RADSL, {constellation}, margin {margin_db:.0} dB: {ber:.1e} of the bits, in theory {ideal_ber:.1e}; \
         {received_cells} of {} cells",
        sent_cells.len()
    )?;
    Ok(())
}

pub fn run() -> Result<()> {
    print_f1499()?;
    print_dvb_rcc()?;
    for constellation in [Constellation::Cap16, Constellation::Cap256, Constellation::Cap256Uncoded] {
        for margin_db in [-1.0, 0.0, 1.0] {
            print_radsl(constellation, margin_db)?;
        }
    }
    Ok(())
}
