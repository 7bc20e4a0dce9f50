#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("queries"), |input: &[u8]| walkstore_fuzz::run("queries", input));
