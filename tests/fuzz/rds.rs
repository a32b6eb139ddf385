//! Frames of the Reliable Data Service, from both sides.

#![no_main]

use bytes::Bytes;
use scef_core::nidd::rds::Side;
use scef_core::nidd::rds::frame::Frame;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for from in [Side::Ue, Side::Network] {
        if let Some(frame) = Frame::decode(Bytes::copy_from_slice(input), from) {
            assert_eq!(Frame::decode(frame.encode(from), from), Some(frame));
        }
    }
});
