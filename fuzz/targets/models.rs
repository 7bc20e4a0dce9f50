#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("models"), |input: &[u8]| walkstore_fuzz::run("models", input));
