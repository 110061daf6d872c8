// A band's lasting state in `rings`, from its `state_at`. Counts are kept as floats.

// SURVEY_BINS of (power, octaves) come first.
const NOTCH: u32 = SURVEY_BINS;
// The taps of the latest ranging bursts with strong echoes.
const GALLERY: u32 = NOTCH + PREDICTOR_TAPS;
// (how many it has had, less whole rounds after the first; the last one's power)
const HUNG: u32 = GALLERY + GALLERY_SIZE * ALL_TAPS;
// (frequency, power) for each carrier.
const TONES: u32 = HUNG + 1;
// (carriers, or 0 if there are no notches; whether they are strong)
const INGRESS: u32 = TONES + MAX_CARRIERS;
// (whether the notches have saved a burst, whether a coded burst failed in this batch)
const VERDICTS: u32 = INGRESS + 1;
// (periodograms taken, samples unseen)
const SURVEYED: u32 = INGRESS + 2;
// (samples heard, symbols of the retry budget that are spent)
const SPENT: u32 = INGRESS + 3;
// (retries, retries skipped) in this batch.
const RETRIES: u32 = INGRESS + 4;

fn has_notches(state_at: u32) -> bool {
    return rings[state_at + INGRESS].x > 0.0;
}

fn is_engaged(state_at: u32) -> bool {
    return has_notches(state_at) && rings[state_at + INGRESS].y + rings[state_at + VERDICTS].x > 0.0;
}
