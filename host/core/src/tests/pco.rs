use crate::nidd::pco::{Offer, RequestedOptions};
use crate::policy::{Allowance, Period};

#[test]
fn an_offer_is_laid_out_as_ts_24_008_says() {
    let offer = Offer {
        mtu: Some(1358),
        uplink_rate: Some(Some(Allowance { messages: 10, per: Period::Minute })),
        exception_reports: true,
        exception_rate: Some(Allowance { messages: 258, per: Period::Day }),
        rds: true,
    };
    let expected =
        b"\x80\x00\x15\x02\x05\x4e\x00\x16\x04\x09\x00\x00\x0a\x00\x18\x00\x00\x19\x03\x03\x01\x02";
    assert_eq!(offer.encode().unwrap(), &expected[..]);
    assert_eq!(Offer::decode(expected), offer);
    assert_eq!(
        Offer { uplink_rate: Some(None), ..Offer::default() }.encode().unwrap(),
        &b"\x80\x00\x16\x01\x00"[..]
    );
}

#[test]
fn wishes_are_read_past_foreign_containers_and_up_to_a_broken_one() {
    let pco = b"\x80\x80\x21\x02\x00\x18\x00\x41\x00\x03\x00\x19\x00\x00\x15\x00\x00\x16\x09";
    assert_eq!(
        RequestedOptions::decode(pco),
        RequestedOptions { mtu: true, ..RequestedOptions::default() }
    );
}
