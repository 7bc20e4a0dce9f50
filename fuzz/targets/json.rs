#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("json"), |input: &[u8]| walkstore_fuzz::run("json", input));
