//! The names by which policies and people know the RAT-Type values of TS 29.212 clause 5.3.31.

/// A name that stands for several values, as the satellite orbits do, is read as the first of them.
const NAMES: [(&str, &[u32]); 12] = [
    ("nb-iot", &[1005]),
    ("lte-m", &[1007]),
    ("eutran", &[1004]),
    ("utran", &[1000]),
    ("geran", &[1001]),
    ("gan", &[1002]),
    ("hspa-evolution", &[1003]),
    ("nr", &[1006, 1008]),
    ("wlan", &[0]),
    ("nb-iot-satellite", &[1021, 1022, 1023, 1024]),
    ("lte-m-satellite", &[1031, 1032, 1033, 1034]),
    ("eutran-satellite", &[1011, 1012, 1013, 1014]),
];

/// The name of a RAT-Type value, or `other` for one that has none.
pub fn name(rat_type: u32) -> &'static str {
    NAMES.iter().find(|(_, values)| values.contains(&rat_type)).map_or("other", |(name, _)| name)
}

/// The RAT-Type value with this name.
pub fn rat_type(name: &str) -> Option<u32> {
    let (_, values) = NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
    values.first().copied()
}

/// Every name that [`rat_type`] knows, the commonest first.
pub fn names() -> impl Iterator<Item = &'static str> {
    NAMES.iter().map(|(name, _)| *name)
}
