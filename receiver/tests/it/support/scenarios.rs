//! Scenarios that the tests of several files use.

use headwater_engine::radsl::Constellation;
use headwater_sim::scdma::{frames, spread, with_trellis, with_unspread_ranging};
use headwater_sim::{Impulses, Line, Scenario, profiles};
use headwater_standards::docsis::{Modulation, Scdma, Snapshot};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// A scenario of the simulator's catalogue, with another duration.
pub fn scenario(name: &str, duration_s: f64) -> Scenario {
    Scenario { duration_s, ..Scenario::named(name).unwrap() }
}

/// Impulses so strong and so frequent that some destroy a preamble, and its burst needs blind timing recovery.
pub fn preambles_lost_to_impulses() -> Scenario {
    let mut plant = scenario("plant-impulses", 0.03);
    plant.impairments.impulses = Some(Impulses { rate_hz: 2e3, length_s: 15e-6, level_db: 15.0, jitter: 0.05 });
    plant
}

/// `ingress-and-impulses` with packets of 594 bytes, and as many impulses as leave at most one in each.
pub fn impulses_under_a_carrier(duration_s: f64) -> Scenario {
    let mut plant = scenario("ingress-and-impulses", duration_s);
    plant.traffic.packet_bytes = vec![594];
    // A ranging burst's code is too weak for an impulse.
    plant.traffic.starts_with_ranging = false;
    plant.impairments.impulses =
        plant.impairments.impulses.map(|usual| Impulses { rate_hz: 2e3, jitter: 0.4, ..usual });
    plant
}

/// One RADSL line for each kind of code.
pub fn three_radsl_lines() -> Scenario {
    let constellations = [Constellation::Cap8Er, Constellation::Cap64, Constellation::Cap256Uncoded];
    Scenario::of_lines(constellations.map(|constellation| Line::new(136_000, constellation)).into(), 0.19)
}

/// The index, among the interferers of [`scdma_under_ingress`], of the one that is modulated.
pub const MODULATED_INTERFERER: usize = 1;

/// `scdma-ingress`, with a millisecond of ingress alone before the first burst.
pub fn scdma_under_ingress(duration_s: f64) -> Scenario {
    let mut plant = scenario("scdma-ingress", duration_s);
    plant.channels[0].active.start = 0.001 / duration_s;
    plant
}

/// Any legal S-CDMA frame size, code hopping and snapshot. The extreme sizes are favoured.
fn random_scdma_frames(random: &mut impl Rng) -> Scdma {
    let intervals = *[1, 2, 32, random.random_range(3..16), random.random_range(16..32)].choose(random).unwrap();
    // A minislot has at least 16 symbols, and a frame has 64 to 128 active codes.
    let codes_per_minislot = random.random_range(16u8.div_ceil(intervals).max(2)..=32);
    let min_minislots = 64u8.div_ceil(codes_per_minislot);
    let max_minislots = 128 / codes_per_minislot;
    let minislots = *[max_minislots, random.random_range(min_minislots..=max_minislots)].choose(random).unwrap();
    Scdma {
        hopping_seed: if random.random_bool(0.8) { random.random_range(1..0x8000) } else { 0 },
        snapshot: Snapshot { timestamp: random.random(), minislot: random.random(), frame: random.random() },
        ..frames(intervals, codes_per_minislot, minislots * codes_per_minislot)
    }
}

/// An S-CDMA channel with any legal frames, chip rate, modulation, coding and framer.
pub fn random_scdma_channel(seed: u64) -> Scenario {
    const DURATION_CHIPS: f64 = 45_000.0;

    let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let scdma = random_scdma_frames(random);
    let chip_rate_hz = 1_280_000 << random.random_range(0..3);
    let modulation = Modulation::from_code(random.random_range(1..=6)).unwrap();
    let mut ucd = spread(profiles::atdma(1, 12_000_000, chip_rate_hz, modulation), scdma);
    if modulation == Modulation::Qam128 || random.random() {
        ucd = with_trellis(ucd);
    }
    if random.random() {
        ucd = with_unspread_ranging(ucd);
    }
    for settings in ucd.bursts.iter_mut().flat_map(|burst| &mut burst.scdma) {
        settings.codes_per_subframe = *[1, random.random_range(1..=scdma.active_codes)].choose(random).unwrap();
        settings.interleaving_step = random.random_range(1..scdma.intervals_per_frame.max(2));
    }

    let mut channel = scenario("scdma", DURATION_CHIPS / f64::from(chip_rate_hz));
    channel.channels = vec![ucd.into()];
    channel.feed.sample_rate_hz = 1.5 * f64::from(chip_rate_hz);
    channel.feed.centre_hz = 12e6;
    channel.feed.timestamp = random.random();
    channel.modems.round_trip_s = 1e-4;
    channel.traffic.modems = 2;
    channel.traffic.steps.rotate_left(random.random_range(0..8));
    channel
}
