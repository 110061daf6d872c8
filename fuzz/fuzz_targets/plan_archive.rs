//! Fuzzes `headwater_properties::plans::plan_archive`, which says what the input means and what must hold.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    headwater_properties::plans::plan_archive(data);
});
