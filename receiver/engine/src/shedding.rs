//! Turns an overloaded port's shedding level into what each of its channels gives up.

use crate::channel::{Channel, Channels, Shed};
use crate::overload::SheddingLevel;

/// Sets what each channel sheds in a batch that lasts `batch_s`.
pub(crate) fn apply_level(level: SheddingLevel, channels: &mut Channels, batch_s: f32) {
    for channel in channels.values_mut() {
        // Nothing new is learnt of a channel whose bursts are shed, so its waste does not decay.
        if channel.shed != Shed::Bursts {
            channel.waste.decay(batch_s);
        }
        channel.shed = if level >= SheddingLevel::ALL_RETRIES { Shed::Retries } else { Shed::Nothing };
    }
    if level == SheddingLevel::NONE {
        return;
    }
    let mut troubled = Vec::from_iter(channels.values_mut().filter(|channel| channel.waste.is_troubled()));
    let wasted_symbols_per_s = |channel: &Channel| channel.waste.fraction * channel.tuning().symbol_rate_hz as f32;
    troubled.sort_by(|a, b| wasted_symbols_per_s(b).total_cmp(&wasted_symbols_per_s(a)));
    for (rank, channel) in troubled.into_iter().enumerate() {
        channel.shed = if level >= SheddingLevel::for_channels(rank + 1) { Shed::Bursts } else { Shed::Retries };
    }
}
