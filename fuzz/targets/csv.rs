#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("csv"), |input: &[u8]| walkstore_fuzz::run("csv", input));
