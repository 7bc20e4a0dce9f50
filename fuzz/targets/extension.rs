#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("extension"), |input: &[u8]| walkstore_fuzz::run("extension", input));
