//! A legal UCD, and the jobs that its intervals make.

use std::sync::{Arc, OnceLock};

use headwater_phy::{
    BurstFormat, BurstSpec, CODES, Code, Codes, Complex32, Constellation, Framer, Interleaver, MAX_BURST_SYMBOLS,
    ReedSolomon, SearchWindow, SingleCarrier, Spread, Waveform,
};

use super::frame::HEADER_BYTES;
use super::{BurstDescriptor, Interval, Iuc, Sid, Timeline, Ucd, scrambler_bytes};
use crate::opportunity::Framing;
use crate::{Fault, MASTER_CLOCK_HZ, Opportunity, Slot, Standard, Tuning};

pub const ROLL_OFF_PERCENT: u8 = 25;
const RANGING_REQUEST_BYTES: usize = 34;
/// The most that a request can ask for.
const MAX_GRANT_MINISLOTS: u32 = 255;
/// An initial maintenance region is searched for this long, or for the longest grant if that is more.
const JOINING_SEARCH_S: f64 = 0.016;
/// Information bytes in a shortened codeword (6.2.5.1.3).
const LEAST_SHORTENED_BYTES: usize = 16;
const SCRAMBLER_PERIOD_BYTES: usize = 32767;

/// What fits in some number of minislots (6.2.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BurstSize {
    pub information_bytes: usize,
    /// Parity included.
    pub coded_bytes: usize,
    /// Symbols after the preamble.
    pub data_symbols: u32,
}

#[derive(Debug)]
struct Burst {
    descriptor: BurstDescriptor,
    constellation: Constellation,
    /// For IUC 1 and 3, whose bursts are as short as their message allows (Table 6-1).
    fixed_minislots: Option<u32>,
    noise_mer_db: f32,
    /// For a spread burst.
    framer: Option<Arc<Framer>>,
    /// Built on first use, as a plan may hold many UCDs that no MAP names.
    format: OnceLock<Arc<BurstFormat>>,
}

#[derive(Debug)]
pub struct Profile {
    ucd: Ucd,
    standard: Standard,
    tuning: Tuning,
    codes: Option<Arc<Codes>>,
    /// By IUC.
    bursts: [Option<Box<Burst>>; 16],
}

impl Profile {
    pub fn new(ucd: Ucd, standard: Standard) -> Result<Self, Fault> {
        ucd.validate(standard)?;
        let codes = ucd.scdma.map(|scdma| Arc::new(scdma.codes()));
        let mut profile = Self { tuning: tuning(&ucd), codes, ucd, standard, bursts: Default::default() };
        for burst in &profile.ucd.bursts {
            profile.bursts[usize::from(burst.iuc.get())] = Some(Box::new(profile.prepare(burst)?));
        }
        Ok(profile)
    }

    fn prepare(&self, descriptor: &BurstDescriptor) -> Result<Burst, Fault> {
        let (modulation, unit) = (descriptor.modulation, descriptor.modulation.unit());
        let points: Vec<_> = descriptor.points().into_iter().map(|(i, q)| (i / unit, q / unit)).collect();
        let constellation = Constellation::new(&points).ok_or_else(|| Fault::new("modulation", modulation, "QAM"))?;
        let message_bytes = match descriptor.iuc {
            Iuc::REQUEST => Some(HEADER_BYTES),
            Iuc::INITIAL_MAINTENANCE => Some(RANGING_REQUEST_BYTES),
            _ => None,
        };
        let fixed_minislots = message_bytes.map(|bytes| {
            let field = format_args!("the shortest burst of IUC {}", descriptor.iuc.get());
            self.minislots_for(descriptor, bytes).ok_or_else(|| Fault::new(field, "too long", "at most 255 minislots"))
        });
        // Noise falls evenly over each point's cell, whose mean squared radius is a sixth of its area.
        let cell_area = if constellation.checkerboard().is_some() { 8.0 } else { 4.0 };
        Ok(Burst {
            descriptor: *descriptor,
            fixed_minislots: fixed_minislots.transpose()?,
            noise_mer_db: 10.0 * (constellation.mean_energy() * 6.0 / cell_area).log10(),
            constellation,
            framer: self.codes.as_ref().and_then(|codes| descriptor.framer(codes)).map(Arc::new),
            format: OnceLock::new(),
        })
    }

    pub fn ucd(&self) -> &Ucd {
        &self.ucd
    }

    pub fn tuning(&self) -> Tuning {
        self.tuning
    }

    /// About the most memory that it takes, once all its formats are built.
    pub(super) fn bytes(&self) -> usize {
        let burst =
            |burst: &Burst| 2048 + 4 * usize::from(burst.descriptor.preamble_bits) + self.scrambler_bytes(burst);
        let hops = self.codes.as_ref().map_or(0, |codes| codes.hops.len());
        hops + self.bursts.iter().flatten().map(|each| burst(each)).sum::<usize>()
    }

    fn scrambler_bytes(&self, burst: &Burst) -> usize {
        let longest = self.burst_size(&burst.descriptor, burst.fixed_minislots.unwrap_or(MAX_GRANT_MINISLOTS));
        longest.coded_bytes.min(SCRAMBLER_PERIOD_BYTES)
    }

    /// As the UCD gives it.
    pub fn timeline(&self) -> Timeline {
        Timeline::new(&self.ucd)
    }

    /// For an S-CDMA channel.
    pub fn codes(&self) -> Option<&Codes> {
        self.codes.as_deref()
    }

    /// What a burst of this UCD's `burst` holds in `minislots`.
    #[inline]
    pub fn burst_size(&self, burst: &BurstDescriptor, minislots: u32) -> BurstSize {
        // S-CDMA has no guard time, and a spread burst fills its rows (6.2.12.2).
        let (guarded, filled) = (self.ucd.scdma.is_none(), burst.is_spread());
        let overhead = burst.preamble_symbols() + if guarded { u32::from(burst.guard_symbols) } else { 0 };
        let symbols = minislots.saturating_mul(self.ucd.minislot_symbols()).saturating_sub(overhead);
        let room = burst.bytes_in(symbols as usize);
        let mut coded_bytes = room;
        if burst.fec_t > 0 {
            let rest = room % burst.codeword_bytes();
            let shortest = LEAST_SHORTENED_BYTES + 2 * usize::from(burst.fec_t);
            if !burst.shortened || burst.iuc == Iuc::INITIAL_MAINTENANCE || rest < shortest {
                coded_bytes -= rest;
            }
        }
        let information_bytes = outer_code(burst).layout(coded_bytes).data_bytes;
        let data_symbols = if filled { symbols } else { (coded_bytes * 8).div_ceil(burst.modulation.bits()) as u32 };
        BurstSize { information_bytes, coded_bytes, data_symbols }
    }

    /// The shortest grant that holds `bytes`, if one does.
    pub fn minislots_for(&self, burst: &BurstDescriptor, bytes: usize) -> Option<u32> {
        (1..=MAX_GRANT_MINISLOTS).find(|&minislots| self.burst_size(burst, minislots).information_bytes >= bytes)
    }

    fn burst(&self, iuc: Iuc) -> Option<&Burst> {
        self.bursts[usize::from(iuc.get())].as_deref()
    }

    /// The minislots in each of an interval's opportunities. It holds as many as fit whole.
    #[inline]
    pub(super) fn stride(&self, interval: &Interval) -> u32 {
        // A unicast request interval is one opportunity, however long (9.4.2).
        let least = if interval.sid.is_unicast() { interval.minislots.into() } else { 0 };
        let stride = match interval.iuc {
            Iuc::REQUEST => self.burst(interval.iuc).and_then(|burst| Some(burst.fixed_minislots?.max(least))),
            Iuc::REQUEST_DATA => interval.sid.request_data_minislots().map(u32::from),
            _ => None,
        };
        stride.unwrap_or(interval.minislots.into())
    }

    /// Checks that a modem could send in an interval.
    pub(super) fn check(&self, interval: &Interval) -> Result<(), Fault> {
        let described = || Fault::new("the IUC", interval.iuc.get(), "one that the UCD describes");
        let burst = self.burst(interval.iuc).ok_or_else(described)?;
        let minislots = burst.fixed_minislots.unwrap_or(self.stride(interval));
        let most = MAX_GRANT_MINISLOTS.min(MAX_BURST_SYMBOLS as u32 / self.ucd.minislot_symbols());
        Fault::within("the burst's length in minislots", minislots as usize, 1..=most as usize)?;
        let room = self.burst_size(&burst.descriptor, minislots).information_bytes;
        Fault::require(room >= HEADER_BYTES, "the room in bytes", room, "enough for a MAC header")?;
        // A request region that is too short for one opportunity is merely idle.
        let fits = interval.iuc != Iuc::INITIAL_MAINTENANCE || u32::from(interval.minislots) >= minislots;
        Fault::require(fits, "the length in minislots", interval.minislots, format_args!("at least {minislots}"))
    }

    /// A burst of so many minislots from an unknown modem, at no particular time. `None` if none could be sent.
    pub fn grant(&self, iuc: Iuc, minislots: u8) -> Option<Opportunity> {
        let interval = Interval { sid: Sid::NOBODY, iuc, offset: 0, minislots: minislots.into() };
        self.check(&interval).ok()?;
        let mut grant = self.opportunity(&interval, 0, &self.timeline())?;
        grant.slot.contention = false;
        Some(grant)
    }

    /// The opportunity at `minislot` of an interval that passed [`Self::check`].
    #[inline]
    pub(super) fn opportunity(&self, interval: &Interval, minislot: u32, timeline: &Timeline) -> Option<Opportunity> {
        let (burst, Interval { sid, iuc, .. }) = (self.burst(interval.iuc)?, *interval);
        let descriptor = &burst.descriptor;
        let mut size = self.burst_size(descriptor, burst.fixed_minislots.unwrap_or(self.stride(interval)));
        if iuc == Iuc::REQUEST && descriptor.fec_t == 0 && self.ucd.scdma.is_none() {
            // With no FEC a modem need not fill its minislots (6.2.5.2), so only the request is read.
            size.coded_bytes = HEADER_BYTES;
            size.data_symbols = (8 * HEADER_BYTES).div_ceil(descriptor.modulation.bits()) as u32;
        }
        let place = timeline.place(minislot);
        let joining = iuc == Iuc::INITIAL_MAINTENANCE;
        let (waveform, start_count) = match burst.framer.clone().zip(self.ucd.scdma) {
            Some((framer, scdma)) => {
                let first_row = place.index * scdma.codes_per_minislot;
                (Waveform::Spread(Spread { framer, first_frame: place.frame.into(), first_row }), place.frame_count)
            }
            None => {
                let ranged_symbols = window_symbols(&self.ucd);
                let mut window = SearchWindow { early_symbols: ranged_symbols, late_symbols: ranged_symbols };
                if joining {
                    // On S-CDMA the region includes the time of the codes that are not active.
                    let end_count = timeline.place(minislot.wrapping_add(interval.minislots.into())).count;
                    let burst_symbols = descriptor.preamble_symbols() + size.data_symbols;
                    let spare_symbols = self.searched_symbols(end_count - place.count).saturating_sub(burst_symbols);
                    window.late_symbols = spare_symbols.max(ranged_symbols);
                }
                let may_be_mirrored = self.standard == Standard::F1499;
                let single = SingleCarrier { window, may_be_mirrored, is_ranging: iuc.is_ranging() };
                (Waveform::SingleCarrier(single), place.count)
            }
        };
        let slot = Slot {
            channel_id: self.ucd.channel_id,
            minislot,
            sid: sid.get(),
            iuc: iuc.get(),
            start_count,
            contention: !sid.is_unicast(),
            joining,
            symbol_rate_hz: self.ucd.symbol_rate_hz,
            framing: Framing::Docsis(super::Framing {
                code: outer_code(descriptor),
                noise_mer_db: burst.noise_mer_db,
                equalizer_taps: if self.ucd.bursts.iter().any(|burst| burst.advanced) { 24 } else { 8 },
            }),
        };
        let burst = BurstSpec {
            waveform,
            format: burst.format.get_or_init(|| Arc::new(self.format(burst))).clone(),
            data_symbols: size.data_symbols,
            coded_bytes: size.coded_bytes as u32,
            max_frequency_error_hz: self.standard.carrier_search_hz(&self.ucd, joining),
            sender_id: sid.is_unicast().then_some(sid.get()),
        };
        Some(Opportunity { slot, tuning: self.tuning, burst })
    }

    /// How much is searched of an initial maintenance region that lasts `region_counts`.
    fn searched_symbols(&self, region_counts: i64) -> u32 {
        let region_symbols = (region_counts * i64::from(self.ucd.symbol_rate_hz) / i64::from(MASTER_CLOCK_HZ)) as u32;
        let longest_symbols = self.tuning.longest_symbols - 2 * window_symbols(&self.ucd);
        region_symbols.min(longest_symbols).min(MAX_BURST_SYMBOLS as u32)
    }

    fn format(&self, burst: &Burst) -> BurstFormat {
        let descriptor = &burst.descriptor;
        let unit = f32::from(descriptor.modulation.unit());
        let preamble = descriptor.preamble_points(&self.ucd.preamble);
        let scrambler = descriptor.scrambler_seed.into_iter().flat_map(scrambler_bytes);
        BurstFormat {
            preamble: preamble.into_iter().map(|(i, q)| Complex32::new(i.into(), q.into()) / unit).collect(),
            constellation: burst.constellation.clone(),
            differential: descriptor.differential,
            scrambler: scrambler.take(self.scrambler_bytes(burst)).collect(),
            code: outer_code(descriptor),
            reflect_bytes: true,
        }
    }
}

fn tuning(ucd: &Ucd) -> Tuning {
    let joining = (JOINING_SEARCH_S * f64::from(ucd.symbol_rate_hz)) as u32;
    let mut longest = joining.max(MAX_GRANT_MINISLOTS * ucd.minislot_symbols()).min(MAX_BURST_SYMBOLS as u32);
    if let Some(scdma) = ucd.scdma {
        // A spread burst lasts whole frames, and may start in the last rows of one.
        let intervals = u32::from(scdma.intervals_per_frame);
        let rows = (MAX_GRANT_MINISLOTS * ucd.minislot_symbols()).min(MAX_BURST_SYMBOLS as u32) / intervals;
        longest = longest.max((rows.div_ceil(scdma.active_codes.into()) + 1) * intervals * CODES as u32);
    }
    Tuning {
        frequency_hz: ucd.frequency_hz,
        symbol_rate_hz: ucd.symbol_rate_hz,
        roll_off_percent: ROLL_OFF_PERCENT,
        longest_symbols: longest + 2 * window_symbols(ucd),
    }
}

/// How early or late a ranged modem may be: 0.25 µs and half a symbol (6.2.19.1), and a symbol to spare.
#[inline]
fn window_symbols(ucd: &Ucd) -> u32 {
    ((f64::from(ucd.symbol_rate_hz) * 0.25e-6 + 1.5).ceil() as u32).max(3)
}

#[inline]
fn outer_code(burst: &BurstDescriptor) -> Code {
    match burst.fec_t {
        0 => Code::Uncoded,
        t => Code::ReedSolomon(ReedSolomon {
            data_bytes: burst.fec_k,
            parity_bytes: 2 * t,
            interleaver: interleaver(burst),
        }),
    }
}

/// 6.2.6. That a dynamic interleaver's shallower blocks come first is provisional.
fn interleaver(burst: &BurstDescriptor) -> Interleaver {
    match burst.interleaver_depth {
        1 => Interleaver::Off,
        0 => Interleaver::Even { max_depth: burst.interleaver_block_bytes / burst.codeword_bytes() as u16 },
        depth => Interleaver::Fixed { depth: depth.into() },
    }
}
