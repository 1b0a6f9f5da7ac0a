use taketurns::{ErrorKind, Rate};

use crate::actor::kind;

#[test]
fn rates_are_read_and_printed_as_people_write_them() {
    for (text, per_second, printed) in [
        ("10/s", 10.0, "10/s"),
        ("100/m", 100.0 / 60.0, "100/m"),
        ("5/30s", 5.0 / 30.0, "10/m"),
        ("0.5/second", 0.5, "30/m"),
        (" 7 / 2 hours ", 7.0 / 7200.0, "84/d"),
        ("1/d", 1.0 / 86400.0, "1/d"),
        ("1/250ms", 4.0, "4/s"),
        ("1e9/s", 1e9, "1000000000/s"),
        ("1/7s", 1.0 / 7.0, "0.14285714285714285/s"),
    ] {
        let rate: Rate = text.parse().unwrap();
        assert_eq!((rate.as_per_second(), rate.burst()), (per_second, 1));
        assert_eq!(rate.to_string(), printed);
    }
}

#[test]
fn what_is_no_rate_is_refused_with_the_cause() {
    let refusal = |text: &str| {
        let error = text.parse::<Rate>().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        error.to_string()
    };
    for text in [
        "", "10", "10/", "/s", "10/5", "ten/s", "1/0s", "-1/-1s", "1/M", "1/é", "1/s/s",
    ] {
        assert!(refusal(text).contains("such as 10/s"), "{text}");
    }
    for (text, cause) in [
        ("0/s", "above 0"),
        ("nan/s", "NaN"),
        ("inf/s", "inf"),
        ("-2/s", "-2"),
    ] {
        assert!(refusal(text).contains(cause), "{text}");
    }
    let rate = Rate::per_second(1.0).unwrap();
    for burst in [0, 1 << 31] {
        assert_eq!(kind(rate.with_burst(burst)), Some(ErrorKind::InvalidInput));
    }
}
