#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("xes"), |input: &[u8]| walkstore_fuzz::run("xes", input));
