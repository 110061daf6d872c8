//! Counts the heap allocations that a port makes for a batch on the CPU backend, from samples in to reports out.
//!
//! The allocator counts for each thread apart, and a backend of one thread does all its work on the caller's.

use headwater_cpu::{CpuBackend, CpuOptions};
use headwater_engine::{Port, PortConfig, Status};
use headwater_sim::{Capture, Scenario};

const CHANNELS: usize = 3;
const BATCH_S: f64 = 2e-3;
/// In these first batches the modems range, and the buffers grow to their working size.
const WARM_UP_BATCHES: usize = 6;
const MEASURED_BATCHES: usize = 12;

#[derive(Clone, Copy, Debug)]
struct BatchCost {
    bursts: usize,
    allocations: u64,
}

/// The cost of each batch after the warm-up, if the first channels of a scenario are full of packets of one length.
fn batch_costs(scenario_name: &str, packet_bytes: usize) -> Vec<BatchCost> {
    let mut scenario = Scenario::named(scenario_name).unwrap();
    scenario.channels.truncate(CHANNELS);
    scenario.feed.sample_rate_hz = 25.6e6;
    scenario.feed.centre_hz = 16.2e6;
    scenario.traffic.packet_bytes = vec![packet_bytes];
    // The traffic goes on past the last batch that is measured.
    scenario.duration_s = (WARM_UP_BATCHES + MEASURED_BATCHES + 1) as f64 * BATCH_S;
    let capture = Capture::new(&scenario, 1).unwrap();

    let mut config = PortConfig::new(scenario.feed.sample_rate_hz, scenario.feed.format, scenario.feed.centre_hz);
    config.batch_s = BATCH_S;
    let feed = config.feed_spec().unwrap();
    let backend = CpuBackend::new(feed, CpuOptions { threads: 1, ..CpuOptions::default() });
    let mut port = Port::new(config, Box::new(backend)).unwrap();
    for frame in &capture.plan {
        port.handle_frame(frame).unwrap();
    }

    let batches = capture.samples.chunks(feed.max_batch_samples * feed.format.bytes_per_sample());
    let mut costs = Vec::new();
    for (index, samples) in batches.take(WARM_UP_BATCHES + MEASURED_BATCHES).enumerate() {
        let mut bursts = 0;
        let counts = allocation_counter::measure(|| {
            port.handle_samples((index * feed.max_batch_samples) as i64, samples).unwrap();
            port.collect_in_flight().unwrap();
            while let Some(batch) = port.poll_reports() {
                assert!(batch.reports.iter().all(|report| report.status == Status::Ok));
                bursts += batch.reports.len();
            }
        });
        costs.push(BatchCost { bursts, allocations: counts.count_total });
    }
    costs.split_off(WARM_UP_BATCHES)
}

/// The median, so that a buffer which grows in one batch does not count.
fn typical_cost(costs: &[BatchCost]) -> BatchCost {
    let mut sorted = costs.to_vec();
    sorted.sort_by_key(|cost| cost.allocations);
    sorted[sorted.len() / 2]
}

/// Compares batches of long packets with batches of short ones, which hold over ten times as many bursts: about 150 more.
///
/// Those may take `max_extra` more allocations, and no batch may take more than `max_allocations`.
fn assert_allocations_are_bounded(scenario_name: &str, max_extra: u64, max_allocations: u64) {
    let sparse_costs = batch_costs(scenario_name, 1518);
    let dense_costs = batch_costs(scenario_name, 64);
    println!("long packets: {sparse_costs:?}\nshort packets: {dense_costs:?}");
    let sparse = typical_cost(&sparse_costs);
    let dense = typical_cost(&dense_costs);
    assert!(sparse.bursts >= 10 && dense.bursts >= 10 * sparse.bursts, "{sparse:?} and {dense:?}");
    assert!(dense.allocations <= sparse.allocations + max_extra, "{sparse:?} against {dense:?}");
    for cost in sparse_costs.iter().chain(&dense_costs) {
        // A count of zero would mean that the counting allocator is not in use.
        assert!((1..=max_allocations).contains(&cost.allocations), "{cost:?}");
    }
}

/// The extra allocations are not the bursts' own. Many short bursts put lines in a band's spectrum, and the ingress
/// survey makes two lists to examine them.
#[test]
fn tdma_bursts_have_no_allocations_of_their_own() {
    assert_allocations_are_bounded("full-port", 2 * CHANNELS as u64, 42);
}

/// Each band lists its spread bursts in a vector that starts empty, and doubles up to four times more for short ones.
#[test]
fn scdma_bursts_have_no_allocations_of_their_own() {
    assert_allocations_are_bounded("scdma-port", 4 * CHANNELS as u64, 58);
}
