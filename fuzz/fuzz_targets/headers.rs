//! Fuzzes `headwater_properties::recordings::headers`, which says what the input means and what must hold.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    headwater_properties::recordings::headers(data);
});
