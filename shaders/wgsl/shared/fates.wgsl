// A codeword's word in `output`: its fate, as `Codeword` on the host, and above it the parity bytes that it used.

const CLEAN: u32 = 0;
const CORRECTED: u32 = 1;
const GUESSED: u32 = 2;
const FAILED: u32 = 3;
const SPENT_SHIFT: u32 = 8;
