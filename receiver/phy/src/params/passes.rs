//! The table of passes: which bursts each takes, what it starts from, which stages it runs and what it costs.
//!
//! A *pass* is one attempt at receiving a burst. A batch's bursts go through six *rounds*: one for ranging bursts, one for
//! the first pass of all others, and four of retries. In each round a burst takes the first pass whose condition it
//! meets, or none. A condition is a set of *facts*, which are bits. The CPU backend reads this table, and the shaders are
//! built with it.

/// Declares a module of bit flags, with a list of them for the shaders.
macro_rules! flags {
    ($(#[$about:meta])* $module:ident { $($(#[$doc:meta])* $name:ident = $bit:literal;)* }) => {
        $(#[$about])*
        pub mod $module {
            $($(#[$doc])* pub const $name: u32 = 1 << $bit;)*

            pub const ALL: &[(&str, u32)] = &[$((stringify!($name), $name)),*];
        }
    };
}

flags! {
    /// What is known of a burst and its band when a round begins.
    fact {
        /// The burst shares S-CDMA frames with others.
        SPREAD = 0;
        /// Its job trains the equalizer afresh.
        RANGING = 1;
        /// Its sender is known.
        UNICAST = 2;
        /// The band has taps for that sender, and the job is not ranging.
        OWN_TAPS = 3;
        /// Some pass has found it.
        FOUND = 4;
        /// No codeword failed or was guessed, or, without a code, the slicer's error was small.
        DECODED = 5;
        /// It is not decoded, or its sender is known and its corrections used at least half of its parity.
        MARGINAL = 6;
        /// Its last codeword is uncorrectable.
        LAST_CODEWORD_FAILED = 7;
        /// The band's survey has found ingress. For a spread burst, only carriers count.
        INGRESS = 8;
        /// The band has recent ranging taps, and the burst was found or the opportunity has enough power to try them.
        CANDIDATES = 9;
        /// Its rows have no preamble, and far less power than their frame's strongest row.
        EMPTY_ROWS = 10;
        /// Its last retry, which excised the carriers from its frames again, found it or cut its error.
        IMPROVING = 11;
        /// It is found or ranging, or has too much power to be an unused opportunity.
        OCCUPIED = 12;
        /// If two senders collide in it, their bursts can be separated.
        SEPARABLE = 13;
        /// The band's ingress is confirmed, so first passes cancel it.
        CANCELLING = 14;
        /// That ingress includes carriers which the periodograms show.
        CARRIERS = 15;
        /// Its constellation is denser than QPSK, and it is short enough for carriers to be subtracted from it.
        SUBTRACTABLE = 16;
    }
}

flags! {
    /// What a pass does before it demaps and decodes, in this order.
    step {
        /// Search for the preamble, if the window or the carrier's range is wide. Only first passes have this step.
        SEARCH = 0;
        /// Lock on the preamble. The pass ends, at no cost, if there is none.
        ACQUIRE = 1;
        /// Choose among candidate equalizers: lock with flat taps and with each of the band's recent ranging taps.
        COMPARE = 2;
        /// Fit a tone to each carrier, and read the band without those. Only blind passes have this step.
        SUBTRACT = 3;
        /// Lock on the data alone. Decoding the last codeword then resolves the rotation and the whole-symbol offset.
        BLIND = 4;
        /// Fit new taps. They become the sender's if the burst decodes.
        TRAIN = 5;
        /// Read the burst from its frames, in place of all the above and the equalizer.
        DESPREAD = 6;
        /// Decide two colliding bursts together, in place of all the above and of demapping.
        SEPARATE = 7;
    }
}

/// The equalizer taps that a pass starts from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StartingTaps {
    Flat,
    /// The sender's stored taps, or flat ones if the band has none.
    Own,
}

/// When a pass cancels the ingress that the survey has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cancel {
    Never,
    /// Only if it is confirmed: it is strong, or cancelling it has saved a burst before.
    IfConfirmed,
    /// Confirmed or not. A burst that then decodes confirms it.
    Always,
}

/// What a pass takes from its band's [retry budget](super::tuning::RETRY_RESERVE), in symbols. Soft decoding is extra.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cost {
    pub fixed: f32,
    /// The cost for each symbol that trains the equalizer.
    pub per_training_symbol: f32,
    /// The cost for each symbol of the burst.
    pub per_symbol: f32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pass {
    pub name: &'static str,
    pub round: u32,
    /// The [facts](fact) that a burst must all have to be due.
    pub when: u32,
    /// The facts of which it must have none.
    pub unless: u32,
    pub taps: StartingTaps,
    pub cancel: Cancel,
    /// Its [steps](step).
    pub steps: u32,
    pub cost: Cost,
}

/// Ranging bursts come first, so that the others start from their taps.
pub const RANGING_ROUND: u32 = 0;
/// This round and the later ones are retries. Before it, a band with a failed burst is surveyed again.
pub const FIRST_RETRY_ROUND: u32 = 2;
pub const ROUNDS: u32 = 6;

pub const PASSES: [Pass; 15] = {
    use fact::*;
    use step::*;

    const FREE: Cost = Cost { fixed: 0.0, per_training_symbol: 0.0, per_symbol: 0.0 };
    const TRAINING: Cost = Cost { fixed: 500.0, per_training_symbol: 3.0, per_symbol: 0.6 };
    let plain = Pass {
        name: "plain",
        round: 1,
        when: 0,
        unless: RANGING | SPREAD,
        taps: StartingTaps::Own,
        cancel: Cancel::IfConfirmed,
        steps: SEARCH | ACQUIRE,
        cost: FREE,
    };
    let retrain = Pass {
        name: "retrain",
        round: 3,
        when: MARGINAL | INGRESS,
        unless: SPREAD,
        taps: StartingTaps::Own,
        cancel: Cancel::Always,
        steps: ACQUIRE | TRAIN,
        cost: TRAINING,
    };
    let restart = Pass { round: 4, unless: SPREAD | DECODED, taps: StartingTaps::Flat, ..retrain };
    let excise = Pass {
        name: "first re-excision",
        when: SPREAD | INGRESS,
        unless: DECODED | EMPTY_ROWS,
        steps: DESPREAD,
        cost: Cost { fixed: 500.0, per_training_symbol: 0.0, per_symbol: 2.0 },
        ..retrain
    };
    let blind = Pass {
        name: "blind recovery",
        round: 5,
        // The last codeword resolves the blind lock, so nothing is gained unless that one failed.
        when: LAST_CODEWORD_FAILED | UNICAST | OCCUPIED,
        unless: SPREAD,
        cancel: Cancel::Never,
        steps: BLIND,
        cost: Cost { fixed: 1000.0, per_training_symbol: 0.5, per_symbol: 1.5 },
        ..retrain
    };
    [
        Pass {
            name: "ranging",
            round: RANGING_ROUND,
            when: RANGING,
            unless: 0,
            taps: StartingTaps::Flat,
            steps: SEARCH | ACQUIRE | TRAIN,
            ..plain
        },
        plain,
        Pass { name: "despread", when: SPREAD, unless: 0, steps: DESPREAD, ..plain },
        Pass {
            name: "separation",
            round: FIRST_RETRY_ROUND,
            when: SEPARABLE | FOUND,
            // Its model of the signal has no ingress in it.
            unless: DECODED | CANCELLING,
            taps: StartingTaps::Flat,
            cancel: Cancel::Never,
            steps: SEPARATE,
            cost: Cost { fixed: 2000.0, ..FREE },
        },
        retrain,
        // With no ingress to cancel, only new taps can help, and a ranging burst has had them.
        Pass { name: "retrain on a clean band", when: MARGINAL | FOUND, unless: SPREAD | RANGING, ..retrain },
        excise,
        Pass {
            name: "restart from other senders' taps",
            when: CANDIDATES,
            steps: COMPARE | TRAIN,
            cost: Cost { fixed: TRAINING.fixed + 1000.0, ..TRAINING },
            ..restart
        },
        Pass { name: "restart from flat taps", when: OWN_TAPS | OCCUPIED, ..restart },
        Pass { name: "restart without cancelling", when: INGRESS | OCCUPIED, cancel: Cancel::Never, ..restart },
        Pass { name: "second re-excision", round: 4, when: excise.when | IMPROVING, ..excise },
        // The blind search makes no decisions that could take out the whitening filter's postcursor. Only QPSK bears that,
        // and ingress that is weaker than a carrier does less harm.
        Pass {
            name: "blind recovery without carriers",
            when: blind.when | CARRIERS | SUBTRACTABLE,
            steps: SUBTRACT | BLIND,
            cost: Cost { fixed: blind.cost.fixed + 1000.0, per_symbol: blind.cost.per_symbol + 0.5, ..blind.cost },
            ..blind
        },
        Pass { name: "blind recovery, whitened", when: blind.when | CARRIERS, cancel: Cancel::IfConfirmed, ..blind },
        blind,
        Pass { name: "third re-excision", round: 5, when: excise.when | IMPROVING, ..excise },
    ]
};

impl Pass {
    /// The pass that a burst with these facts takes in a round.
    #[inline]
    pub fn due(round: u32, facts: u32) -> Option<&'static Self> {
        let is_met = |pass: &Pass| facts & pass.when == pass.when && facts & pass.unless == 0;
        PASSES.iter().take_while(|pass| pass.round <= round).find(|pass| pass.round == round && is_met(pass))
    }

    /// Whether it includes a [step].
    #[inline]
    pub fn has(&self, step: u32) -> bool {
        self.steps & step != 0
    }

    #[inline]
    pub fn is_retry(&self) -> bool {
        self.round >= FIRST_RETRY_ROUND
    }
}

#[cfg(test)]
mod tests {
    use super::fact::*;
    use super::*;

    fn names(facts: u32) -> Vec<&'static str> {
        (0..ROUNDS).filter_map(|round| Pass::due(round, facts)).map(|pass| pass.name).collect()
    }

    #[test]
    fn the_table_is_in_the_order_of_its_rounds() {
        assert!(PASSES.is_sorted_by_key(|pass| pass.round) && PASSES[PASSES.len() - 1].round == ROUNDS - 1);
    }

    #[test]
    fn every_burst_has_one_first_pass_and_a_cleanly_decoded_one_has_no_other() {
        for facts in (0..1 << ALL.len()).filter(|facts| facts & (SPREAD | RANGING) != SPREAD | RANGING) {
            let first = (0..FIRST_RETRY_ROUND).filter_map(|round| Pass::due(round, facts));
            assert_eq!(first.count(), 1, "{facts:b}");
            if facts & (DECODED | MARGINAL | LAST_CODEWORD_FAILED) == DECODED {
                assert_eq!(names(facts).len(), 1, "{facts:b}");
            }
        }
    }

    #[test]
    fn failed_bursts_take_the_passes_that_could_help() {
        let failed = FOUND | MARGINAL | LAST_CODEWORD_FAILED | UNICAST | OCCUPIED;
        assert_eq!(names(MARGINAL), ["plain"]);
        assert_eq!(names(MARGINAL | LAST_CODEWORD_FAILED | UNICAST | OWN_TAPS), ["plain"]);
        assert_eq!(
            names(failed | OWN_TAPS),
            ["plain", "retrain on a clean band", "restart from flat taps", "blind recovery"]
        );
        assert_eq!(
            names(failed | RANGING | INGRESS),
            ["ranging", "retrain", "restart without cancelling", "blind recovery"]
        );
        let under_carriers = failed | INGRESS | CANCELLING | CARRIERS;
        assert_eq!(names(under_carriers).last(), Some(&"blind recovery, whitened"));
        assert_eq!(names(under_carriers | SUBTRACTABLE).last(), Some(&"blind recovery without carriers"));
        assert_eq!(names(SEPARABLE | FOUND | MARGINAL | OCCUPIED), ["plain", "separation", "retrain on a clean band"]);
        assert_eq!(names(SEPARABLE | MARGINAL | OCCUPIED), ["plain"]);
        assert_eq!(names(failed | SPREAD | INGRESS), ["despread", "first re-excision"]);
        assert_eq!(names(failed | SPREAD | INGRESS | IMPROVING).len(), 4);
    }
}
