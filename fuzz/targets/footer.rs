#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("footer"), |input: &[u8]| walkstore_fuzz::run("footer", input));
