#![no_main]

libfuzzer_sys::fuzz_target!(init: walkstore_fuzz::start("storages"), |input: &[u8]| walkstore_fuzz::run("storages", input));
