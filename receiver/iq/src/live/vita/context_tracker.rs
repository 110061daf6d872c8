//! Compares a stream's context with the feed, whose rate, frequency and type are fixed once it has started.
//!
//! A flag overrides the first value that the context gives, with a warning if they differ. A later change that the feed cannot
//! follow has the stream's data packets refused until it is undone.

use super::context::Context;
use super::payload_format::PayloadFormat;
use crate::datatype::Datatype;
use crate::hints::{Hints, SignalDescription};

/// DIFI rounds rates and frequencies to whole hertz.
const TOLERANCE_HZ: f64 = 1.0;

/// How a stream's data packets are to be read.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct StreamSettings {
    /// The format from which payloads are unpacked. It is `None` if they hold the feed's type.
    pub packing: Option<PayloadFormat>,
    pub is_spectrum_inverted: bool,
    pub timestamp_adjustment_fs: i64,
    /// Why the packets are discarded, if they are.
    pub refusal: Option<&'static str>,
}

#[derive(PartialEq)]
enum Comparison {
    Accepted,
    /// The field's first value differs from the feed's, which holds.
    Overridden,
    Changed,
}

/// The value of a context field that stands for the feed's own. It is `None` until the field has come.
struct AcceptedValue<T>(Option<T>);

impl<T: Copy> AcceptedValue<T> {
    fn compare(&mut self, stated: T, agrees_with_feed: bool, are_equal: impl Fn(T, T) -> bool) -> Comparison {
        if agrees_with_feed {
            self.0 = Some(stated);
            return Comparison::Accepted;
        }
        match self.0 {
            Some(accepted) if are_equal(accepted, stated) => Comparison::Accepted,
            Some(_) => Comparison::Changed,
            None => {
                self.0 = Some(stated);
                Comparison::Overridden
            }
        }
    }
}

/// The sample rate or the centre frequency.
struct FrequencyField {
    name: &'static str,
    flag: &'static str,
    refusal: &'static str,
    feed_hz: f64,
    accepted_hz: AcceptedValue<f64>,
}

impl FrequencyField {
    fn check(&mut self, stated_hz: Option<f64>) -> Result<(), Refusal> {
        let Some(stated_hz) = stated_hz else { return Ok(()) };
        let Self { name, flag, feed_hz, .. } = *self;
        let are_equal = |a_hz: f64, b_hz: f64| (a_hz - b_hz).abs() <= TOLERANCE_HZ;
        match self.accepted_hz.compare(stated_hz, are_equal(stated_hz, feed_hz), are_equal) {
            Comparison::Accepted => {}
            Comparison::Overridden => tracing::warn!(
                "a VITA 49 context packet gives a {name} of {stated_hz} Hz, but the feed is read with {feed_hz} Hz; \
                 check {flag}"
            ),
            Comparison::Changed => {
                let change = format!("changes the {name} to {stated_hz} Hz, and the feed's is fixed at {feed_hz} Hz");
                return Err(Refusal { cause: self.refusal, change });
            }
        }
        Ok(())
    }
}

struct Refusal {
    /// Why each data packet is discarded.
    cause: &'static str,
    /// What the context packet does, as the rest of a sentence.
    change: String,
}

pub(super) struct ContextTracker {
    sample_rate: FrequencyField,
    frequency: FrequencyField,
    datatype: Datatype,
    /// Whether the user gave the type. Payloads are then never unpacked.
    is_datatype_given: bool,
    accepted_format: AcceptedValue<Result<PayloadFormat, &'static str>>,
    /// The context that was last judged.
    context: Context,
    settings: StreamSettings,
}

impl ContextTracker {
    pub fn new(user_hints: &Hints, signal: SignalDescription) -> Self {
        Self {
            sample_rate: FrequencyField {
                name: "sample rate",
                flag: "--sample-rate",
                refusal: "its stream's sample rate has changed",
                feed_hz: signal.sample_rate_hz,
                accepted_hz: AcceptedValue(None),
            },
            frequency: FrequencyField {
                name: "centre frequency",
                flag: "--frequency",
                refusal: "its stream's centre frequency has changed",
                feed_hz: signal.frequency_hz,
                accepted_hz: AcceptedValue(None),
            },
            datatype: signal.datatype,
            is_datatype_given: user_hints.datatype.is_some(),
            accepted_format: AcceptedValue(None),
            context: Context::default(),
            settings: StreamSettings::default(),
        }
    }

    pub fn settings(&self) -> &StreamSettings {
        &self.settings
    }

    /// Takes all that is now known of the followed stream.
    pub fn update(&mut self, context: Context) {
        if context == self.context {
            return;
        }
        self.context = context;
        let refusal = match self.check(&context) {
            Ok(packing) => {
                if self.settings.refusal.is_some() {
                    tracing::info!("the VITA 49 context fits the feed again, and its samples are used");
                }
                self.settings.packing = packing;
                None
            }
            Err(Refusal { cause, change }) => {
                if self.settings.refusal != Some(cause) {
                    tracing::warn!(
                        "a VITA 49 context packet {change}; the samples are discarded until the sender changes back, or \
                         the receiver is started again with the new settings"
                    );
                }
                Some(cause)
            }
        };
        self.settings.refusal = refusal;
        self.settings.is_spectrum_inverted = context.is_spectrum_inverted.unwrap_or(false);
        self.settings.timestamp_adjustment_fs = context.timestamp_adjustment_fs.unwrap_or(0);
    }

    /// Returns the format from which payloads are to be unpacked, if any.
    fn check(&mut self, context: &Context) -> Result<Option<PayloadFormat>, Refusal> {
        let rate_outcome = self.sample_rate.check(context.sample_rate_hz);
        let frequency_outcome = self.frequency.check(context.centre_hz());
        let format_outcome = context.payload_format.map_or(Ok(None), |stated| self.check_format(stated));
        rate_outcome.and(frequency_outcome).and(format_outcome)
    }

    fn check_format(&mut self, stated: Result<PayloadFormat, &'static str>) -> Result<Option<PayloadFormat>, Refusal> {
        let datatype = self.datatype;
        let is_stored_as_feed = stated.is_ok_and(|format| format.is_stored_as(datatype));
        let name = stated.map_or_else(|_| "an unsupported type".to_owned(), |format| format.to_string());
        if self.is_datatype_given {
            let comparison = self.accepted_format.compare(stated, is_stored_as_feed, |a, b| a == b);
            if comparison == Comparison::Overridden {
                tracing::warn!(
                    "a VITA 49 context packet gives the samples as {name}, but they are read as {datatype}; \
                     leave out --format to follow it"
                );
            }
            if comparison != Comparison::Changed {
                return Ok(None);
            }
        } else if is_stored_as_feed {
            return Ok(None);
        } else if let Ok(format) = stated
            && format.unpacks_to(datatype)
        {
            return Ok(Some(format));
        }
        Err(Refusal {
            cause: stated.err().unwrap_or("its stream's payload format does not fit the feed's (--format)"),
            change: format!("gives the samples as {name}, and the feed's format is fixed at {datatype}"),
        })
    }
}
