#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("regular"), |input: &[u8]| walkstore_fuzz::run("regular", input));
