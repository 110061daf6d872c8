//! A batch's jobs as the shaders read them, and the passes over them.

use crate::layout::Effort;
use bytemuck::Zeroable;
use headwater_phy::assess::Measurement;
use headwater_phy::plan::BurstPlan;
use headwater_phy::plan::tuning::{BLIND_SHIFT, EQUALIZER_TAPS, TRAINING_STARTS};
use headwater_phy::{BatchOutput, BurstJob};
use headwater_shaders::Stage;

use crate::bands::Bands;
use crate::layout::{Job, READINGS, SEARCH_EFFORT, SLICE_BLOCKS, Step, THREADS, room_length};
use crate::script::Script;
use crate::spread::Frames;
use crate::tables::Tables;

/// Where a batch's results lie in `output`, in words. Bytes, fates and symbols are laid out as in `BatchOutput`.
pub struct Places {
    /// For each of the device's jobs, its index in the batch.
    pub order: Vec<usize>,
    pub bytes_at: u32,
    pub fates_at: u32,
    pub symbols_at: u32,
    pub frames: Frames,
}

/// The measurements come first in `output`.
pub fn reserve_measurements(jobs: &[BurstJob], script: &mut Script) {
    script.take_output(jobs.len() * size_of::<Measurement>() / 4);
}

/// The pieces into which `search.wgsl` cuts a window.
fn search_pieces(plan: &BurstPlan) -> u32 {
    if !plan.needs_search() {
        return 0;
    }
    let shares = ((2 * plan.omega_steps + 1) * plan.mirrors).div_ceil(SEARCH_EFFORT / plan.preamble_symbols);
    (plan.early_symbols + plan.late_symbols + 1).div_ceil(THREADS) * 2 * shares
}

/// Adds the jobs to the script, grouped by band.
pub fn describe(
    (jobs, plans): (&[BurstJob], &[BurstPlan]),
    output: &BatchOutput,
    bands: &mut Bands,
    tables: &mut Tables,
    script: &mut Script,
) -> Places {
    let mut order: Vec<usize> = (0..jobs.len()).collect();
    order.sort_by_key(|&index| jobs[index].band);
    let bytes_at = script.take_output(output.bytes.len().div_ceil(4));
    let fates_at = script.take_output(output.codewords.len());
    let symbols_at = script.take_output(2 * output.symbols.len());
    let ids: Vec<_> = bands.open.keys().copied().collect();
    // Index 0 of `work` means "nowhere".
    let (mut room_at, mut searches, mut codewords) = (1u64, 0u32, 0);
    let mut frames = Frames::default();
    for &index in &order {
        let (job, outcome) = (&jobs[index], &output.bursts[index]);
        let band = ids.partition_point(|&id| id < job.band);
        if script.bands[band].jobs == 0 {
            script.bands[band].first_job = script.jobs.len() as u32;
        }
        script.bands[band].jobs += 1;
        let mut described = Job {
            plan: plans[index],
            band: band as u32,
            format_at: tables.format_at(&job.format),
            train: job.train.into(),
            memory_at: job.memory_slot.map_or(0, |slot| bands.memory_at(job.band, slot, script)),
            coded_bytes: job.coded_bytes,
            room_at: room_at as u32,
            first_search: searches,
            searches: search_pieces(&plans[index]),
            first_codeword: codewords,
            data_at: 4 * bytes_at + outcome.bytes.start as u32,
            fates_at: fates_at + outcome.codewords.start as u32,
            taps_at: if job.train { script.take_output(2 * EQUALIZER_TAPS) } else { 0 },
            symbols_at: if job.keep_symbols { symbols_at + 2 * outcome.symbols.start as u32 } else { 0 },
            ..Job::zeroed()
        };
        frames.describe(job, script.jobs.len() as u32, &mut described, tables);
        room_at += u64::from(room_length(&described));
        searches = searches.saturating_add(described.searches);
        codewords += outcome.codewords.len() as u32;
        script.jobs.push(described);
    }
    script.work_length = script.work_length.max(frames.place(room_at, &mut script.jobs));
    Places { order, bytes_at, fates_at, symbols_at, frames }
}

/// Adds the dispatches of every pass. The later ones find out on the device whether there is anything to retry.
pub fn run_passes(places: &Places, output: &BatchOutput, tables: &mut Tables, script: &mut Script) {
    let mut list = |count_of: &dyn Fn(usize) -> usize| {
        let counts = (0..places.order.len()).map(count_of);
        let entries = counts.clone().zip(0..).flat_map(|(count, job)| std::iter::repeat_n(job, count));
        Step { list_at: tables.list(entries), ..Step::of(counts.sum()) }
    };
    let searches = list(&|job| script.jobs[job].searches as usize);
    let codewords = list(&|job| output.bursts[places.order[job]].codewords.len());
    let frames = places.frames.list(tables);
    // The first blocks are shorter, and one may be repeated.
    let blocks = |job: &Job| (job.plan.symbols + BLIND_SHIFT as u32).div_ceil(job.plan.block_symbols) + 8;
    let slices =
        script.jobs.iter().filter(|job| job.framer_at == 0).map(blocks).max().unwrap_or(0).div_ceil(SLICE_BLOCKS);
    let any_train = script.jobs.iter().any(|job| job.train != 0);

    for effort in Effort::ALL {
        let during = |step: Step| Step { effort: effort as u32, ..step };
        let (jobs, bands) = (during(Step::of(script.jobs.len())), during(Step::of(script.bands.len())));
        if matches!(effort, Effort::Ranging | Effort::Retrain) {
            script.dispatch(Stage::Clean, 1, bands);
        }
        if effort == Effort::Ranging && !any_train {
            continue;
        }
        let first = matches!(effort, Effort::Ranging | Effort::Plain);
        script.dispatch(Stage::Search, 1, if first { during(searches) } else { Step::zeroed() });
        script.dispatch(Stage::Acquire, 1, jobs);
        script.dispatch(Stage::Admit, 1, if first { Step::zeroed() } else { bands });
        if effort == Effort::Restart {
            script.dispatch(Stage::Audition, 1, jobs);
        }
        match effort {
            Effort::Plain => {}
            Effort::Rescue => script.dispatch(Stage::Blind, 1, jobs),
            _ => script.dispatch(Stage::Train, if any_train { TRAINING_STARTS as u32 } else { 1 }, jobs),
        }
        (0..slices).for_each(|slice| script.dispatch(Stage::Equalize, 1, Step { resume: slice.min(1), ..jobs }));
        if effort == Effort::Rescue {
            script.dispatch(Stage::Vote, READINGS, jobs);
        }
        places.frames.run(effort, during(frames), jobs, script);
        script.dispatch(Stage::Demap, 1, jobs);
        script.dispatch(Stage::Decode, 1, during(codewords));
        script.dispatch(Stage::Review, 1, bands);
    }
}
