#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("patterns"), |input: &[u8]| walkstore_fuzz::run("patterns", input));
