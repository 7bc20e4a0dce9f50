#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("commit"), |input: &[u8]| walkstore_fuzz::run("commit", input));
