//! A channel's burst profiles, prepared from a legal UCD, and the opportunities that they make of a MAP's intervals.

use std::sync::{Arc, OnceLock};

use headwater_phy::{
    BurstFormat, BurstSpec, Code, Codes, Complex32, Constellation, Framer, Interleaver, MAX_BURST_SYMBOLS, ReedSolomon,
    SingleCarrier, Spread, Waveform,
};

use super::frame::{HEADER_BYTES, QUEUE_REQUEST_BYTES};
use super::ids::{Iuc, Sid};
use super::map::{Interval, MAX_GRANT_MINISLOTS};
use super::preamble::preamble_points;
use super::scrambler::{self, scrambler_bytes};
use super::search;
use super::timeline::Timeline;
use super::ucd::{BurstDescriptor, Ucd};
use crate::opportunity::{DocsisFraming, Framing};
use crate::{IllegalValue, Opportunity, Slot, Standard, Tuning};

/// A whole RNG-REQ frame.
const RANGING_REQUEST_BYTES: usize = 34;
/// The fewest information bytes in a shortened codeword (6.2.5.1.3).
const MIN_SHORTENED_BYTES: usize = 16;
/// The length of a modem's pre-equalizer on a DOCSIS 1.x channel, and on a DOCSIS 2.0 channel (6.2.15).
const DOCSIS_1_EQUALIZER_TAPS: u8 = 8;
const DOCSIS_2_EQUALIZER_TAPS: u8 = 24;
/// An allowance for the memory of a [`BurstProfile`] and its format, apart from the preamble and the scrambler.
const BURST_PROFILE_BYTES: usize = 2048;
/// The memory of a format's preamble for each of its bits, when two bits make a symbol.
const BYTES_PER_PREAMBLE_BIT: usize = size_of::<Complex32>() / 2;
const IUC_COUNT: usize = 16;

/// What fits in some number of minislots (6.2.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BurstSize {
    pub information_bytes: usize,
    /// The information bytes and their parity.
    pub coded_bytes: usize,
    /// The symbols after the preamble.
    pub data_symbols: u32,
}

/// One IUC's burst descriptor, and what follows from it.
#[derive(Debug)]
struct BurstProfile {
    descriptor: BurstDescriptor,
    constellation: Constellation,
    /// The length of a request or an initial maintenance burst, which is as short as its message allows (Table 6-1).
    fixed_minislots: Option<u32>,
    /// The MER that the slicer would measure on noise alone.
    noise_mer_db: f32,
    /// Present if the burst is spread.
    framer: Option<Arc<Framer>>,
    /// It is built on first use, as a plan may hold many UCDs that no MAP names.
    format: OnceLock<Arc<BurstFormat>>,
}

/// A channel's modulation profile: a legal UCD, with the burst profile of each IUC that it describes.
#[derive(Debug)]
pub struct Profile {
    ucd: Ucd,
    standard: Standard,
    tuning: Tuning,
    /// Present on an S-CDMA channel.
    codes: Option<Arc<Codes>>,
    bursts_by_iuc: [Option<Box<BurstProfile>>; IUC_COUNT],
}

impl Profile {
    pub fn new(ucd: Ucd, standard: Standard) -> Result<Self, IllegalValue> {
        ucd.validate(standard)?;
        let codes = ucd.scdma.map(|scdma| Arc::new(scdma.codes()));
        let mut profile =
            Self { tuning: search::tuning(&ucd), codes, ucd, standard, bursts_by_iuc: Default::default() };
        for descriptor in &profile.ucd.bursts {
            let burst = profile.make_burst_profile(descriptor)?;
            profile.bursts_by_iuc[usize::from(descriptor.iuc.get())] = Some(Box::new(burst));
        }
        Ok(profile)
    }

    fn make_burst_profile(&self, descriptor: &BurstDescriptor) -> Result<BurstProfile, IllegalValue> {
        // The backends want the points on the odd integers.
        let unit = descriptor.modulation.unit();
        let points: Vec<_> = descriptor.points().into_iter().map(|(i, q)| (i / unit, q / unit)).collect();
        let constellation =
            Constellation::new(&points).ok_or_else(|| IllegalValue::new("modulation", descriptor.modulation, "QAM"))?;
        Ok(BurstProfile {
            descriptor: *descriptor,
            fixed_minislots: self.fixed_minislots(descriptor)?,
            noise_mer_db: noise_mer_db(&constellation),
            constellation,
            framer: self.codes.as_ref().and_then(|codes| descriptor.framer(codes)).map(Arc::new),
            format: OnceLock::new(),
        })
    }

    fn fixed_minislots(&self, descriptor: &BurstDescriptor) -> Result<Option<u32>, IllegalValue> {
        let message_bytes = match descriptor.iuc {
            Iuc::REQUEST => HEADER_BYTES,
            Iuc::INITIAL_MAINTENANCE => RANGING_REQUEST_BYTES,
            _ => return Ok(None),
        };
        let Some(minislots) = self.minislots_for(descriptor, message_bytes) else {
            let field = format_args!("the shortest burst of IUC {}", descriptor.iuc.get());
            return Err(IllegalValue::new(field, "too long", "at most 255 minislots"));
        };
        Ok(Some(minislots))
    }

    pub fn ucd(&self) -> &Ucd {
        &self.ucd
    }

    pub fn tuning(&self) -> Tuning {
        self.tuning
    }

    /// The timeline with the origin that the UCD gives.
    pub fn timeline(&self) -> Timeline {
        Timeline::new(&self.ucd)
    }

    /// The spreading codes, if it is an S-CDMA channel.
    pub fn codes(&self) -> Option<&Codes> {
        self.codes.as_deref()
    }

    /// An estimate of the memory that it takes once all its formats are built.
    pub(super) fn size_bytes(&self) -> usize {
        let mut bytes = self.codes.as_ref().map_or(0, |codes| codes.hops.len());
        for burst in self.bursts_by_iuc.iter().flatten() {
            let preamble_bytes = BYTES_PER_PREAMBLE_BIT * usize::from(burst.descriptor.preamble_bits);
            bytes += BURST_PROFILE_BYTES + preamble_bytes + self.scrambler_length(burst);
        }
        bytes
    }

    /// The bytes of the scrambler's sequence that a format holds: enough for the longest burst, or else one period.
    fn scrambler_length(&self, burst: &BurstProfile) -> usize {
        let longest = self.burst_size(&burst.descriptor, burst.fixed_minislots.unwrap_or(MAX_GRANT_MINISLOTS));
        longest.coded_bytes.min(scrambler::PERIOD_BYTES)
    }

    /// What a burst holds in `minislots`. The descriptor is one of this UCD's.
    #[inline]
    pub fn burst_size(&self, descriptor: &BurstDescriptor, minislots: u32) -> BurstSize {
        // S-CDMA has no guard time.
        let guard_symbols = if self.ucd.scdma.is_some() { 0 } else { u32::from(descriptor.guard_symbols) };
        let overhead_symbols = descriptor.preamble_symbols() + guard_symbols;
        let available_symbols = minislots.saturating_mul(self.ucd.minislot_symbols()).saturating_sub(overhead_symbols);

        let mut coded_bytes = descriptor.bytes_in(available_symbols as usize);
        if descriptor.fec_t > 0 {
            // What is left after the whole codewords is used only if it can be a shortened one.
            let leftover_bytes = coded_bytes % descriptor.codeword_bytes();
            let may_shorten = descriptor.shortened && descriptor.iuc != Iuc::INITIAL_MAINTENANCE;
            if !may_shorten || leftover_bytes < MIN_SHORTENED_BYTES + descriptor.parity_bytes() {
                coded_bytes -= leftover_bytes;
            }
        }
        BurstSize {
            information_bytes: outer_code(descriptor).layout(coded_bytes).data_bytes,
            coded_bytes,
            // A spread burst fills its rows (6.2.12.2).
            data_symbols: if descriptor.is_spread() { available_symbols } else { symbols_for(descriptor, coded_bytes) },
        }
    }

    /// The shortest grant that holds `bytes`, if one does.
    pub fn minislots_for(&self, descriptor: &BurstDescriptor, bytes: usize) -> Option<u32> {
        (1..=MAX_GRANT_MINISLOTS).find(|&minislots| self.burst_size(descriptor, minislots).information_bytes >= bytes)
    }

    fn burst_profile(&self, iuc: Iuc) -> Option<&BurstProfile> {
        self.bursts_by_iuc[usize::from(iuc.get())].as_deref()
    }

    /// The minislots in each of an interval's opportunities. The interval holds as many of them as fit whole.
    #[inline]
    pub(super) fn opportunity_minislots(&self, interval: &Interval) -> u32 {
        let interval_minislots = u32::from(interval.minislots);
        match interval.iuc {
            Iuc::REQUEST => match self.burst_profile(interval.iuc).and_then(|burst| burst.fixed_minislots) {
                // A unicast request interval is one opportunity, however long (9.4.2).
                Some(request_minislots) if interval.sid.is_unicast() => request_minislots.max(interval_minislots),
                Some(request_minislots) => request_minislots,
                None => interval_minislots,
            },
            Iuc::REQUEST_DATA => interval.sid.request_data_minislots().map_or(interval_minislots, u32::from),
            _ => interval_minislots,
        }
    }

    /// The length of the burst in each of an interval's opportunities.
    #[inline]
    fn burst_minislots(&self, burst: &BurstProfile, interval: &Interval) -> u32 {
        burst.fixed_minislots.unwrap_or_else(|| self.opportunity_minislots(interval))
    }

    /// Checks that a modem could send in an interval.
    pub(super) fn check_interval(&self, interval: &Interval) -> Result<(), IllegalValue> {
        let Some(burst) = self.burst_profile(interval.iuc) else {
            return Err(IllegalValue::new("the IUC", interval.iuc.get(), "one that the UCD describes"));
        };
        let minislots = self.burst_minislots(burst, interval);
        let max_minislots = MAX_GRANT_MINISLOTS.min(MAX_BURST_SYMBOLS as u32 / self.ucd.minislot_symbols());
        IllegalValue::within("the burst's length in minislots", minislots as usize, 1..=max_minislots as usize)?;
        let bytes = self.burst_size(&burst.descriptor, minislots).information_bytes;
        IllegalValue::require(bytes >= HEADER_BYTES, "the room in bytes", bytes, "enough for a MAC header")?;
        // An initial maintenance region must hold its burst. A request region that is too short is merely idle.
        let fits = interval.iuc != Iuc::INITIAL_MAINTENANCE || u32::from(interval.minislots) >= minislots;
        IllegalValue::require(fits, "the length in minislots", interval.minislots, format_args!("at least {minislots}"))
    }

    /// A burst of so many minislots from an unknown modem, at no particular time. Returns `None` if none could be sent.
    pub fn grant(&self, iuc: Iuc, minislots: u8) -> Option<Opportunity> {
        let interval = Interval { sid: Sid::NOBODY, iuc, offset: 0, minislots: minislots.into() };
        self.check_interval(&interval).ok()?;
        let mut grant = self.opportunity(&interval, 0, &self.timeline())?;
        grant.slot.contention = false;
        if let Waveform::SingleCarrier(single_carrier) = &mut grant.burst.waveform {
            single_carrier.may_collide = false;
        }
        Some(grant)
    }

    /// The opportunity that starts at `minislot`, in an interval that passed [`Self::check_interval`].
    #[inline]
    pub(super) fn opportunity(&self, interval: &Interval, minislot: u32, timeline: &Timeline) -> Option<Opportunity> {
        let Interval { sid, iuc, .. } = *interval;
        let burst = self.burst_profile(iuc)?;
        let size = self.received_size(burst, interval);
        let burst_symbols = burst.descriptor.preamble_symbols() + size.data_symbols;
        let place = timeline.place(minislot);
        let (waveform, start_count) = match (&burst.framer, &self.ucd.scdma) {
            (Some(framer), Some(scdma)) => {
                let first_row = place.index_in_frame * scdma.codes_per_minislot;
                let spread = Spread { framer: framer.clone(), first_frame: place.frame.into(), first_row };
                (Waveform::Spread(spread), place.frame_start_count)
            }
            _ => {
                let window = if iuc == Iuc::INITIAL_MAINTENANCE {
                    // On S-CDMA the region includes the time of the codes that are not active.
                    let end_count = timeline.place(minislot.wrapping_add(interval.minislots.into())).count;
                    search::joining_window(&self.ucd, &self.tuning, end_count - place.count, burst_symbols)
                } else {
                    search::ranged_window(&self.ucd)
                };
                let may_be_mirrored = self.standard == Standard::F1499;
                let peak_rank = (iuc == Iuc::INITIAL_MAINTENANCE && !sid.is_unicast()).then_some(0);
                let is_ranging = iuc.is_ranging();
                let may_collide = !sid.is_unicast() && !is_ranging && !may_be_mirrored;
                let single_carrier = SingleCarrier { window, may_be_mirrored, is_ranging, peak_rank, may_collide };
                (Waveform::SingleCarrier(single_carrier), place.count)
            }
        };
        let slot = Slot {
            channel_id: self.ucd.channel_id,
            minislot,
            minislots: self.opportunity_minislots(interval) as u16,
            sid: sid.get(),
            iuc: iuc.get(),
            start_count,
            contention: !sid.is_unicast(),
            is_initial_ranging: iuc == Iuc::INITIAL_MAINTENANCE,
            symbol_rate_hz: self.ucd.symbol_rate_hz,
            burst_symbols,
            framing: Framing::Docsis(self.framing(burst)),
        };
        let spec = BurstSpec {
            waveform,
            format: burst.format.get_or_init(|| Arc::new(self.make_format(burst))).clone(),
            data_symbols: size.data_symbols,
            coded_bytes: size.coded_bytes as u32,
            max_frequency_error_hz: search::max_frequency_error_hz(&self.ucd, self.standard, slot.is_initial_ranging),
            sender_id: sid.is_unicast().then_some(sid.get()),
        };
        Some(Opportunity { slot, tuning: self.tuning, burst: spec })
    }

    /// How much of an interval's burst is demodulated.
    #[inline]
    fn received_size(&self, burst: &BurstProfile, interval: &Interval) -> BurstSize {
        let descriptor = &burst.descriptor;
        if interval.iuc == Iuc::REQUEST && descriptor.fec_t == 0 && self.ucd.scdma.is_none() {
            // With no FEC a modem need not fill its minislots (6.2.5.2), so only the request is measured. A queue-depth
            // request has one more byte, which is read if there is room for it.
            let room_bytes = self.burst_size(descriptor, self.burst_minislots(burst, interval)).information_bytes;
            let bytes = room_bytes.min(QUEUE_REQUEST_BYTES);
            let data_symbols = symbols_for(descriptor, HEADER_BYTES);
            return BurstSize { information_bytes: bytes, coded_bytes: bytes, data_symbols };
        }
        self.burst_size(descriptor, self.burst_minislots(burst, interval))
    }

    #[inline]
    fn framing(&self, burst: &BurstProfile) -> DocsisFraming {
        let is_docsis_2 = self.ucd.bursts.iter().any(|descriptor| descriptor.advanced);
        DocsisFraming {
            code: outer_code(&burst.descriptor),
            noise_mer_db: burst.noise_mer_db,
            is_trellis_coded: burst.descriptor.is_trellis_coded(),
            has_low_threshold: burst.framer.is_none() && !burst.descriptor.iuc.is_ranging(),
            equalizer_taps: if is_docsis_2 { DOCSIS_2_EQUALIZER_TAPS } else { DOCSIS_1_EQUALIZER_TAPS },
        }
    }

    fn make_format(&self, burst: &BurstProfile) -> BurstFormat {
        let descriptor = &burst.descriptor;
        let unit = f32::from(descriptor.modulation.unit());
        let preamble = preamble_points(descriptor, &self.ucd.preamble);
        BurstFormat {
            preamble: preamble.into_iter().map(|(i, q)| Complex32::new(i.into(), q.into()) / unit).collect(),
            constellation: burst.constellation.clone(),
            differential: descriptor.differential,
            scrambler: match descriptor.scrambler_seed {
                Some(seed) => scrambler_bytes(seed).take(self.scrambler_length(burst)).collect(),
                None => Default::default(),
            },
            code: outer_code(descriptor),
            // Each MAC byte is bit-reversed to make a Reed-Solomon symbol (6.2.4.2).
            reflect_bytes: true,
        }
    }
}

/// The MER that a slicer measures on noise alone.
///
/// Noise falls evenly over each point's decision region. That is a square, so the MSE is a sixth of its area.
fn noise_mer_db(constellation: &Constellation) -> f32 {
    let region_area = if constellation.checkerboard().is_some() { 8.0 } else { 4.0 };
    10.0 * (constellation.mean_energy() * 6.0 / region_area).log10()
}

/// The symbols that carry `bytes` without trellis coding.
#[inline]
fn symbols_for(descriptor: &BurstDescriptor, bytes: usize) -> u32 {
    (8 * bytes).div_ceil(descriptor.modulation.bits()) as u32
}

#[inline]
fn outer_code(descriptor: &BurstDescriptor) -> Code {
    if descriptor.fec_t == 0 {
        return Code::Uncoded;
    }
    Code::ReedSolomon(ReedSolomon {
        data_bytes: descriptor.fec_k,
        parity_bytes: descriptor.parity_bytes() as u8,
        interleaver: interleaver(descriptor),
    })
}

/// The byte interleaver (6.2.6). It is provisional that a dynamic one's shallower blocks come first.
fn interleaver(descriptor: &BurstDescriptor) -> Interleaver {
    match descriptor.interleaver_depth {
        BurstDescriptor::INTERLEAVER_OFF => Interleaver::Off,
        BurstDescriptor::INTERLEAVER_DYNAMIC => {
            Interleaver::Even { max_depth: descriptor.interleaver_block_bytes / descriptor.codeword_bytes() as u16 }
        }
        depth => Interleaver::Fixed { depth: depth.into() },
    }
}
