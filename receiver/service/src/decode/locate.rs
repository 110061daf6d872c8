//! `--timestamp auto`: where a recording lies in its plan.

use std::collections::VecDeque;

use anyhow::{Context, Result};
use headwater_engine::docsis::Message;
use headwater_engine::{PortConfig, Standard, Ucd};
use headwater_iq::{Recording, Source};
use headwater_lab::{Fix, Hunter, Timetable};

use super::DecodeArgs;

/// The search ends with this many bursts, once they span long enough to show the clock's rate,
const ENOUGH_BURSTS: usize = 100;
const ENOUGH_S: f64 = 0.03;
/// or with this much of the recording held.
const MAX_HELD_BYTES: usize = 256 << 20;
/// The plan's MAPs are kept only once their UCD is known, and this many UCDs are looked for.
const MAX_UCDS: usize = 1024;

/// Blocks that were read for the search, each with its first sample.
pub(super) type Held = VecDeque<(i64, Vec<u8>)>;

/// `None` if the plan has no MAPs, so that there is no place to find.
pub(super) fn locate(
    args: &DecodeArgs,
    recording: &mut Recording,
    config: PortConfig,
    held: &mut Held,
) -> Result<Option<Fix>> {
    let Some((timetable, ucds)) = read_plan(args, config.standard)? else { return Ok(None) };
    let name = recording.info().name.clone();
    let backend = args.backend.create(config.feed_spec().with_context(|| name.clone())?)?;
    let (mut hunter, mut arrivals, mut held_bytes) = (Hunter::new(config, backend, &ucds)?, Vec::new(), 0);
    let enough_bytes = (ENOUGH_S * config.sample_rate_hz) as usize * recording.info().stride();
    let mut more = true;
    while more {
        let wanted = held_bytes < MAX_HELD_BYTES && (arrivals.len() < ENOUGH_BURSTS || held_bytes < enough_bytes);
        if wanted && let Some(block) = recording.read()? {
            hunter.handle_samples(block.first_sample, block.bytes)?;
            held_bytes += block.bytes.len();
            held.push_back((block.first_sample, block.bytes.to_vec()));
        } else {
            hunter.finish()?;
            more = false;
        }
        arrivals.extend(std::iter::from_fn(|| hunter.poll()).filter_map(|(_, arrival)| arrival));
    }
    let advice = if arrivals.is_empty() { " (check --frequency, --sample-rate, --format and --swap-iq)" } else { "" };
    let fix = timetable.locate(arrivals, config);
    let fix = fix.with_context(|| format!("{name}: --timestamp auto found no place in the plan{advice}"))?;
    if fix.ambiguous {
        tracing::warn!("{name}: the bursts fit the plan in more than one place, so the SIDs may be wrong");
    }
    Ok(Some(fix))
}

/// The plan's faults are left for the decoding to tell.
fn read_plan(args: &DecodeArgs, standard: Standard) -> Result<Option<(Timetable, Vec<Ucd>)>> {
    let (mut timetable, mut ucds, mut has_maps) = (Timetable::default(), Vec::<Ucd>::new(), false);
    // A capture may start long before a channel's UCD comes round, so the first pass takes only UCDs.
    for with_maps in [false, true] {
        let mut reader = args.open_plan()?;
        while !timetable.is_full()
            && let Some(frame) = reader.next_frame()?
        {
            match Message::parse(frame) {
                Ok(Message::Ucd(ucd)) => {
                    let is_new = timetable.add_ucd(&ucd, standard) && ucds.len() < MAX_UCDS && !ucds.contains(&ucd);
                    ucds.extend(is_new.then_some(ucd));
                }
                Ok(Message::Map(map)) if with_maps => {
                    timetable.add_map(&map);
                    has_maps = true;
                }
                _ => {}
            }
        }
    }
    Ok(has_maps.then_some((timetable, ucds)))
}

/// What was found, with the clock's rate as it stands at the end.
pub(super) fn describe(fix: &Fix, said_centre_hz: f64) -> String {
    format!(
        "found --timestamp {} from {} bursts; the recorder's clock is {:+.1} ppm off, and its tuning {:+.0} Hz",
        fix.config.anchor.timestamp.wrapping_add(fix.config.anchor.fraction.round() as u32),
        fix.matched,
        fix.follower.rate_error_ppm(),
        fix.config.centre_hz - said_centre_hz
    )
}
