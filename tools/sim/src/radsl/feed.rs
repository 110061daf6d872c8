//! A feed of RADSL lines, whose real samples are interleaved: one of each line in turn.

use headwater_phy::{Complex32, Encoding};
use headwater_standards::IllegalValue;
use rand::{Rng, SeedableRng};

use super::line::SimulatedLine;
use crate::block::Block;
use crate::plant::quantize;
use crate::random::Random;
use crate::scenario::Scenario;

/// The samples of each line in a full block.
const BLOCK_SAMPLES: usize = 2048;

pub(crate) struct LineFeed {
    encoding: Encoding,
    pub lines: Vec<SimulatedLine>,
    /// The number of the next block's first sample, on each line.
    pub next_sample: usize,
}

impl LineFeed {
    pub fn new(scenario: &Scenario, random: &mut Random) -> Result<Self, IllegalValue> {
        let has_other_channels = !scenario.channels.is_empty() || !scenario.dvb_channels.is_empty();
        if has_other_channels || scenario.feed.format.complex {
            return Err(IllegalValue::new("a feed of lines", "complex or shared", "real, and have no other channels"));
        }
        let draw_line = |index| SimulatedLine::draw(scenario, index, Random::seed_from_u64(random.random()));
        let lines = (0..scenario.lines.len()).map(draw_line).collect::<Result<_, _>>()?;
        Ok(Self { encoding: scenario.feed.format.encoding, lines, next_sample: 0 })
    }

    pub fn send_precoder(&mut self, line_id: u8, taps: &[Complex32]) {
        for line in self.lines.iter_mut().filter(|line| line.plan.id == line_id) {
            line.offer_precoder(taps);
        }
    }

    /// The next block, with at most `max_samples` of each line.
    pub fn next_block(&mut self, max_samples: usize) -> Block {
        let length = max_samples.min(BLOCK_SAMPLES);
        let line_count = self.lines.len();
        let mut block = Block { first_sample: self.next_sample as i64, ..Block::default() };
        let mut one_line = vec![0.0; length];
        let mut interleaved = vec![0.0; length * line_count];
        for (index, line) in self.lines.iter_mut().enumerate() {
            line.render(self.next_sample, &mut one_line, &mut block.expected);
            for (slot, &sample) in interleaved[index..].iter_mut().step_by(line_count).zip(&one_line) {
                *slot = sample;
            }
        }
        self.next_sample += length;
        block.samples = quantize(&interleaved, self.encoding);
        block
    }
}
