#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("pages"), |input: &[u8]| walkstore_fuzz::run("pages", input));
