//! ITU-R F.1499 through a whole port, on any backend.

use headwater_sim::profiles::{qam16, qpsk};
use headwater_sim::{Scenario, theory};

use crate::harness::{CPU, Case, NewBackend, assert_all_pass, scenario};

#[test]
fn modems_join_from_far_off_at_every_rate() {
    for (step, profile) in (0..8).flat_map(|step| [(step, qam16 as fn(_, _, _) -> _), (step, qpsk)]) {
        let mut ucd = profile(1, 60_000_000, 160_000 << step);
        ucd.bursts.iter_mut().for_each(|burst| burst.guard_symbols = burst.guard_symbols.max(24));
        let mut joining = Scenario::f1499_joining(ucd);
        joining.duration_s /= 4.0;
        let case = Case::simulated(&joining, step);
        assert!(case.capture.expected.iter().filter(|line| line.iuc == 3).count() > 2);
        assert_all_pass(CPU, 0.0, [(format!("{} sym/s", 160_000 << step), case)]);
    }
}

pub fn f1499_captures_pass(backend: NewBackend) {
    let case = |name: &str, duration_s| (name.to_owned(), Case::simulated(&scenario(name, duration_s), 1));
    assert_all_pass(
        backend,
        0.0,
        [case("f1499-short", 0.01), case("f1499-joining", 0.003), case("f1499-fading", 0.002)],
    );
}

#[test]
fn modems_are_followed_through_their_fades() {
    assert_all_pass(CPU, 0.01, [("f1499-fading".into(), Case::simulated(&scenario("f1499-fading", 0.05), 1))]);
}

/// The clause allows 1.5 dB at a rate of 1e-6, which takes too many bits for a test. This holds the receiver to 0.5 dB
/// where errors are a hundred times likelier.
#[test]
fn bit_errors_stay_near_theory() {
    for (name, bits, es_n0_db) in [("f1499-qpsk-sensitivity", 2, 11.9), ("f1499-16qam-sensitivity", 4, 18.7)] {
        let mut noisy = Scenario { es_n0_db, ..scenario(name, 0.08) };
        noisy.traffic.packet_bytes = vec![500];
        let case = Case::simulated(&noisy, 1);
        let score = case.score(&case.receive(CPU, 1 << 16), 1.0);
        let rate = -(score.frames_received as f64 / score.frames_sent as f64).ln() / (8.0 * 506.0);
        println!("{name}: {rate:.2e}, where theory has {:.2e}", theory::qam_bit_error_rate(bits, es_n0_db));
        assert!(rate > 0.0 && rate < theory::qam_bit_error_rate(bits, es_n0_db - 0.5));
    }
}
