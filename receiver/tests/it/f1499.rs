//! ITU-R F.1499 through a whole port.

use headwater_engine::docsis::Iuc;
use headwater_sim::profiles::{qam16, qpsk};
use headwater_sim::{Scenario, theory};

use crate::support::*;

#[test]
fn modems_join_from_far_off_at_every_rate() {
    for doublings in 0..8 {
        let symbol_rate_hz = 160_000 << doublings;
        for profile in [qam16, qpsk] {
            let mut ucd = profile(1, 60_000_000, symbol_rate_hz);
            for burst in &mut ucd.bursts {
                burst.guard_symbols = burst.guard_symbols.max(24);
            }
            let mut joining = Scenario::f1499_joining(ucd);
            joining.duration_s /= 4.0;
            let case = TestCase::simulated(&joining, doublings).labelled(&format!("{symbol_rate_hz} sym/s"));
            assert!(case.capture.expected.iter().filter(|want| want.iuc == Iuc::INITIAL_MAINTENANCE.get()).count() > 2);
            assert_all_pass(CPU, NO_LOSS, [case]);
        }
    }
}

pub fn f1499_captures_pass(backend: NewBackend) {
    let scenarios = [("f1499-short", 0.01), ("f1499-joining", 0.003), ("f1499-fading", 0.002)];
    assert_all_pass(
        backend,
        NO_LOSS,
        scenarios.map(|(name, duration_s)| TestCase::from_catalogue(name, duration_s, 1)),
    );
}

#[test]
fn modems_are_followed_through_their_fades() {
    assert_all_pass(CPU, 0.01, [TestCase::from_catalogue("f1499-fading", 0.05, 1)]);
}

/// Clause 4.2.9.3 allows 1.5 dB over theory at a bit error rate of 1e-6, which takes too many bits for a test. This
/// holds the receiver to 0.5 dB where errors are a hundred times likelier.
#[test]
fn bit_errors_stay_near_theory() {
    const PACKET_BYTES: usize = 500;
    const MAC_HEADER_BYTES: usize = 6;
    const FRAME_BITS: f64 = (8 * (PACKET_BYTES + MAC_HEADER_BYTES)) as f64;

    for (name, bits_per_symbol, es_n0_db) in [("f1499-qpsk-sensitivity", 2, 11.9), ("f1499-16qam-sensitivity", 4, 18.7)]
    {
        let mut noisy = Scenario { es_n0_db, ..scenario(name, 0.08) };
        noisy.traffic.packet_bytes = vec![PACKET_BYTES];
        let case = TestCase::simulated(&noisy, 1);
        let loss = loss_of(&case.score(&case.receive(CPU), ANY_LOSS));
        // With no FEC, 1 − loss = exp(−BER × FRAME_BITS).
        let bit_error_rate = -(1.0 - loss).ln() / FRAME_BITS;
        let in_theory = |es_n0_db| theory::qam_bit_error_rate(bits_per_symbol, es_n0_db);
        println!("{name}: {bit_error_rate:.2e}, where theory has {:.2e}", in_theory(es_n0_db));
        assert!(bit_error_rate > 0.0 && bit_error_rate < in_theory(es_n0_db - 0.5));
    }
}
