//! Protocol Configuration Options, in both directions.

#![no_main]

use scef_core::nidd::pco::{Offer, Wishes};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let wishes = Wishes::decode(input);
    assert_eq!(Wishes::decode(&wishes.encode().unwrap_or_default()), wishes);

    // A count that is too wide for its field is cut the first time.
    let rewritten = |offer: Offer| Offer::decode(&offer.encode().unwrap_or_default());
    let offer = rewritten(Offer::decode(input));
    assert_eq!(rewritten(offer), offer);
});
