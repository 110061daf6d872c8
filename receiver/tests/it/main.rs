//! The simulator against reference data, and the whole receiver against both.

mod blocks;
mod budget;
mod captures;
mod damage;
mod dvb_rcc;
mod f1499;
mod failover;
mod harness;
mod limits;
mod overload;
mod plant;
mod port;
mod radsl;
mod reed_solomon;
mod scdma;
mod simulator;
mod ticks;
mod twins;
mod working_port;

use std::sync::{Arc, LazyLock};

use headwater_cpu::{CpuBackend, CpuOptions};
use headwater_gpu::{Gpu, GpuBackend, GpuOptions};
use headwater_phy::{Backend, FeedSpec};

/// Runs the tests that every backend must pass, in a module of this name.
macro_rules! backend_tests {
    ($module:ident, $backend:expr) => {
        backend_tests!($module, $backend, captures:
            reference_captures_pass,
            simulated_scenarios_pass,
            bad_plant_captures_pass,
            simulated_bad_plants_pass,
            busy_ports_pass,
            chunk_sizes_change_nothing,
            noise_yields_no_frame,
            collisions_yield_no_frame_that_was_not_sent,
            a_gap_costs_only_its_own_bursts,
            late_maps_are_served_while_samples_are_held,
            ranging_reports_locate_an_echo;
        damage:
            wild_samples_cost_only_the_bursts_that_they_touch,
            a_line_rides_out_wild_samples,
            silence_and_nothing_but_nan_are_no_energy;
        dvb_rcc:
            dvb_rcc_captures_pass;
        f1499:
            f1499_captures_pass;
        scdma:
            scdma_reference_captures_pass,
            scdma_scenarios_pass,
            the_trellis_code_beats_the_same_rate_without_it,
            scdma_survives_impulses_that_tdma_does_not,
            ingress_is_cancelled_in_frames;
        radsl:
            radsl_lines_pass;
        working_port:
            working_port_passes
        );
    };
    ($module:ident, $backend:expr, $($from:ident: $($(#[$attribute:meta])* $test:ident),*);*) => {
        mod $module {
            $($(#[test]
            $(#[$attribute])*
            fn $test() {
                crate::$from::$test($backend);
            })*)*
        }
    };
}

fn cpu_backend<const THREADS: usize>(feed: FeedSpec) -> Box<dyn Backend> {
    Box::new(CpuBackend::new(feed, CpuOptions { threads: THREADS, ..CpuOptions::default() }))
}

/// As on the least of devices: no subgroup operations, one bank of rings, and results that are copied back.
fn portable_backend(feed: FeedSpec) -> Box<dyn Backend> {
    static GPU: LazyLock<Arc<Gpu>> =
        LazyLock::new(|| Gpu::open(&GpuOptions { portable: true, ..GpuOptions::default() }).unwrap());
    Box::new(GpuBackend::new(GPU.clone(), feed))
}

/// On any adapter. With none, the tests fail.
fn gpu_backend(feed: FeedSpec) -> Box<dyn Backend> {
    static GPU: LazyLock<Arc<Gpu>> = LazyLock::new(|| Gpu::open(&GpuOptions::default()).unwrap());
    Box::new(GpuBackend::new(GPU.clone(), feed))
}

backend_tests!(cpu, crate::cpu_backend::<1>);
backend_tests!(gpu, crate::gpu_backend);
backend_tests!(portable_gpu, crate::portable_backend,
    captures: reference_captures_pass, bad_plant_captures_pass;
    scdma: scdma_reference_captures_pass
);

macro_rules! plant_tests {
    ($module:ident, $backend:expr) => {
        backend_tests!($module, $backend, plant:
            echoes_are_held_behind_any_preamble_and_in_contention,
            short_bursts_behind_echoes_have_the_mer_of_their_modem,
            a_changed_plant_is_learned_again_without_ranging,
            strong_and_modulated_ingress_is_cancelled_and_reported,
            impulses_and_noise_do_not_unlock_the_ingress_canceller,
            ingress_does_not_shift_what_ranging_measures,
            silence_after_a_burst_is_silence_under_ingress,
            ingress_that_comes_and_goes_costs_few_bursts,
            mer_and_the_noise_floor_are_unbiased_from_8_to_40_db,
            sensitivity_passes_the_ideal_hard_decision_receiver,
            a_hopeless_channel_spends_its_budget_and_invents_nothing
        );
    };
}

plant_tests!(cpu_plant, crate::cpu_backend::<1>);
plant_tests!(gpu_plant, crate::gpu_backend);

#[test]
fn the_thread_count_changes_nothing() {
    let case = harness::Case::reference("mixed-port");
    assert_eq!(case.receive(cpu_backend::<1>, 4096), case.receive(cpu_backend::<3>, 4096));
}
