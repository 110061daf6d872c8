//! Tests of the whole receiver, from samples and schedule to reports, on the reference captures and on simulations.
//!
//! A function that takes a [`support::NewBackend`] is a test for any backend, and is listed below. The other tests are
//! marked `#[test]` where they stand.

mod blocks;
mod bonding;
mod budget;
mod captures;
mod collisions;
mod damage;
mod dvb_rcc;
mod f1499;
mod failover;
mod fidelity;
mod impulses;
mod instruction_sets;
mod iq_imbalance;
mod joining;
mod limits;
mod mistiming;
mod overload;
mod plant;
mod port;
mod radsl;
mod reed_solomon;
mod scdma;
mod sids;
mod simulator;
mod support;
mod ticks;
mod twins;
mod wide_noise;
mod working_port;

/// Makes a module with one `#[test]` for each listed function, which calls that function with the given backend.
macro_rules! tests_on_backend {
    ($module:ident, $backend:ident, { $($file:ident: [$($test:ident),* $(,)?]),* $(,)? }) => {
        mod $module {
            $($(
                #[test]
                fn $test() {
                    crate::$file::$test(crate::support::$backend);
                }
            )*)*
        }
    };
}

/// The tests of each standard, and of damaged feeds.
macro_rules! standard_tests {
    ($module:ident, $backend:ident) => {
        tests_on_backend!($module, $backend, {
            bonding: [bonded_captures_pass_in_batches_of_any_length, simulated_flows_of_eight_channels_pass],
            captures: [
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
                ranging_reports_locate_an_echo,
            ],
            collisions: [
                both_requests_of_the_reference_captures_collisions_are_heard,
                two_requests_are_separated_whatever_their_preamble_and_coding,
                three_requests_are_a_collision_and_not_two_bursts,
            ],
            damage: [
                wild_samples_cost_only_the_bursts_that_they_touch,
                a_line_stays_locked_through_wild_samples,
                silence_and_nothing_but_nan_are_no_energy,
            ],
            dvb_rcc: [dvb_rcc_captures_pass],
            f1499: [f1499_captures_pass],
            fidelity: [
                legal_phase_noise_and_jitter_cost_no_frame,
                jitter_near_the_rate_of_the_tracking_loop_costs_no_frame,
            ],
            iq_imbalance: [an_image_is_measured_and_removed],
            mistiming: [bursts_after_a_slip_are_no_preamble_and_leave_the_floor],
            joining: [every_modem_of_the_reference_capture_is_heard, modems_that_join_together_are_each_heard_once],
            scdma: [
                scdma_reference_captures_pass,
                scdma_scenarios_pass,
                the_trellis_code_beats_the_same_rate_without_it,
                scdma_survives_impulses_that_tdma_does_not,
                ingress_is_cancelled_in_frames,
            ],
            radsl: [radsl_lines_pass],
            working_port: [working_port_passes],
        });
    };
}

/// The tests of echoes, ingress, impulses and noise.
macro_rules! plant_tests {
    ($module:ident, $backend:ident) => {
        tests_on_backend!($module, $backend, {
            plant: [
                echoes_are_equalized_after_any_preamble_and_in_contention,
                short_bursts_behind_echoes_have_the_mer_of_their_modem,
                modems_that_never_ranged_are_equalized_from_their_first_burst,
                retraining_does_not_flatter_a_short_burst,
                a_changed_plant_is_learned_again_without_ranging,
                strong_and_modulated_ingress_is_cancelled_and_reported,
                impulses_and_noise_do_not_unlock_the_ingress_canceller,
                long_packets_survive_impulses_under_a_carrier,
                ingress_does_not_shift_what_ranging_measures,
                silence_after_a_burst_is_silence_under_ingress,
                ingress_that_comes_and_goes_costs_few_bursts,
                every_impairment_at_once_costs_a_channel_few_frames,
                mer_and_the_noise_floor_are_unbiased_from_8_to_40_db,
                sensitivity_beats_the_ideal_hard_decision_receiver,
                a_hopeless_channel_spends_its_budget_and_invents_nothing,
            ],
            impulses: [
                impulses_are_measured_and_change_no_report,
                other_impairments_are_not_taken_for_impulses,
                a_failed_burst_has_its_bytes_and_its_codewords,
            ],
            sids: [stale_taps_are_dropped_when_the_controller_says_so],
            wide_noise: [wide_noise_and_weak_stations_are_cancelled],
        });
    };
}

standard_tests!(cpu, CPU);
standard_tests!(gpu, GPU);
plant_tests!(cpu_plant, CPU);
plant_tests!(gpu_plant, GPU);
tests_on_backend!(portable_gpu, PORTABLE_GPU, {
    captures: [reference_captures_pass, bad_plant_captures_pass],
    scdma: [scdma_reference_captures_pass],
});
