//! Protocol Configuration Options, in both directions.

#![no_main]

use scef_core::nidd::pco::{Offer, RequestedOptions};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let wishes = RequestedOptions::decode(input);
    assert_eq!(RequestedOptions::decode(&wishes.encode().unwrap_or_default()), wishes);

    // A count that is too wide for its field is cut the first time.
    let rewritten = |offer: Offer| Offer::decode(&offer.encode().unwrap_or_default());
    let offer = rewritten(Offer::decode(input));
    assert_eq!(rewritten(offer), offer);
});
